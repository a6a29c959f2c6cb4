package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import com.fasterxml.jackson.annotation.JsonClassDescription;
import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonProperty;
import com.fasterxml.jackson.annotation.JsonPropertyDescription;
import io.fabric8.crd.generator.annotation.AdditionalPrinterColumn;
import io.fabric8.generator.annotation.Default;
import io.fabric8.generator.annotation.Pattern;
import io.fabric8.generator.annotation.Required;
import io.fabric8.generator.annotation.Size;
import io.fabric8.generator.annotation.ValidationRule;
import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.Namespaced;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.model.annotation.Categories;
import io.fabric8.kubernetes.model.annotation.Group;
import io.fabric8.kubernetes.model.annotation.ShortNames;
import io.fabric8.kubernetes.model.annotation.Version;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Access;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A volume, with metadata in Redis and blocks in a bucket; or an existing bucket as it is. */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@ShortNames("lfs")
@JsonClassDescription(
    "A volume, with metadata in Redis and blocks in a bucket; or an existing bucket as it is.")
@AdditionalPrinterColumn(name = "Ready", jsonPath = Api.READY_COLUMN + ".status")
@AdditionalPrinterColumn(name = "Reason", jsonPath = Api.READY_COLUMN + ".reason")
@AdditionalPrinterColumn(name = "Volume", jsonPath = ".status.volume")
@AdditionalPrinterColumn(name = "Used", jsonPath = ".status.used")
@AdditionalPrinterColumn(
    name = "Files",
    jsonPath = ".status.inodes",
    type = AdditionalPrinterColumn.Type.INTEGER)
@AdditionalPrinterColumn(
    name = "Clients",
    jsonPath = ".status.clients",
    type = AdditionalPrinterColumn.Type.INTEGER)
@AdditionalPrinterColumn(
    name = "Age",
    jsonPath = Api.AGE_COLUMN,
    type = AdditionalPrinterColumn.Type.DATE)
@AdditionalPrinterColumn(name = "Message", jsonPath = Api.READY_COLUMN + ".message", priority = 1)
@ValidationRule(value = "has(self.spec)", message = "spec is required")
@ValidationRule(
    value =
        "!has(self.spec) || !(has(self.spec.embedded) || has(self.spec.bucket)) ||"
            + " self.metadata.name.matches('^[a-z]([a-z0-9-]{0,37}[a-z0-9])?$')",
    message =
        "with embedded or bucket, the name becomes part of host names: begin with a letter, and use"
            + " at most 39 characters and no dots")
public final class FileSystem extends CustomResource<FileSystem.Spec, FileSystem.Status>
    implements Namespaced {
  /** The key of a Secret that JuiceFS's CSI driver has for a new volume's private key. */
  public static final String ENCRYPTION_KEY = "encrypt_rsa_key";

  /** What the user asks for. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value = "has(self.secretRef) || has(self.embedded) || self.type == 'Bucket'",
      message = "set secretRef, embedded or both")
  @ValidationRule(
      value = "has(self.bucket) == (self.type == 'Bucket')",
      message = "type: Bucket and the field bucket go together")
  @ValidationRule(
      value =
          "has(self.bucket) == has(oldSelf.bucket) && (!has(self.bucket) || self.bucket =="
              + " oldSelf.bucket)",
      message = "type and bucket cannot change; make a new FileSystem")
  @ValidationRule(
      value =
          "!has(self.bucket) || !(has(self.embedded) || has(self.formatOptions) || has(self.uuid))",
      message = "embedded, formatOptions and uuid are for volumes, not for type: Bucket")
  @ValidationRule(
      value = "has(self.embedded) == has(oldSelf.embedded)",
      message = "embedded cannot be added or removed; make a new FileSystem")
  @ValidationRule(
      value = "!has(self.embedded) || !has(self.readOnly) || !self.readOnly",
      message = "an embedded volume starts empty, so it cannot be readOnly")
  public record Spec(
      @Default("Volume")
          @JsonPropertyDescription(
              "Volume, or Bucket to show the objects of an existing bucket as they are.")
          Type type,
      @JsonPropertyDescription("What type: Bucket shows.") @Nullable Bucket bucket,
      @JsonPropertyDescription(
              "A Secret in this namespace with the key metaurl, and optionally meta-password, name,"
                  + " storage, bucket, access-key and secret-key. One of JuiceFS's CSI driver works"
                  + " as it is. For a bucket it has access-key and secret-key, and optionally"
                  + " endpoint and metaurl.")
          @Nullable SecretRef secretRef,
      @JsonPropertyDescription(
              "Run a Redis if the Secret has no metaurl, and an S3 store if it has no bucket.")
          @Nullable Embedded embedded,
      @Size(max = 1000)
          @JsonPropertyDescription("The namespaces that may claim it, beside its own.")
          @Nullable List<String> allowedNamespaces,
      @Size(max = 32)
          @JsonPropertyDescription(
              "Options of 'larder format', such as trash-days=7. They count only when a new volume"
                  + " is made.")
          @Nullable List<String> formatOptions,
      @Pattern("^[0-9A-Za-z-]{1,64}$")
          @JsonPropertyDescription(
              "The volume that Redis must hold. Unless it is set, the one that it first held.")
          @Nullable String uuid,
      @JsonPropertyDescription(
              "Never write: format nothing, try no write in the bucket, and mount every claim"
                  + " read-only.")
          boolean readOnly,
      @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "The ServiceAccount of its cache servers and warm-ups, for pod identity.")
          @Nullable String serviceAccountName) {}

  /** What its names and blocks come from. */
  public enum Type {
    @JsonProperty("Volume")
    VOLUME,
    @JsonProperty("Bucket")
    BUCKET
  }

  /** The objects under a prefix. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Bucket(
      @Required
          @Size(max = 1290)
          @Pattern("^s3://[A-Za-z0-9_.-]+(/.*)?$")
          @JsonPropertyDescription("As in s3://BUCKET/PREFIX.")
          String url,
      @Size(max = 300)
          @Pattern("^https?://[^/@]+/?$")
          @JsonPropertyDescription(
              "As in http://HOST:PORT. Unless it is set, that of the Secret, or AWS.")
          @Nullable String endpoint,
      @Default("false") @JsonPropertyDescription("For a public bucket: sign no request.")
          boolean anonymous) {}

  /** Names a Secret. */
  public record SecretRef(
      @Required @Size(min = 1, max = 253) @JsonPropertyDescription("The Secret's name.")
          String name) {}

  /** Servers that the operator runs, one of each. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value =
          "self.metadataSize == oldSelf.metadataSize && self.storeSize == oldSelf.storeSize &&"
              + " has(self.storageClassName) == has(oldSelf.storageClassName) &&"
              + " (!has(self.storageClassName) || self.storageClassName =="
              + " oldSelf.storageClassName)",
      message = "the sizes and the class cannot change; expand the claims themselves")
  public record Embedded(
      @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "Of their claims. Unless it is set, the default class; with no default, they use"
                  + " emptyDir and lose the data with their pods.")
          @Nullable String storageClassName,
      @Default("8Gi")
          @Size(max = 20)
          @Pattern(Api.SIZE_PATTERN)
          @JsonPropertyDescription("Of Redis's claim.")
          String metadataSize,
      @Default("100Gi")
          @Size(max = 20)
          @Pattern(Api.SIZE_PATTERN)
          @JsonPropertyDescription("Of the S3 store's claim.")
          String storeSize,
      @Default("Retain")
          @JsonPropertyDescription(
              "Retain keeps the claims for the next FileSystem of this name. Delete deletes them,"
                  + " and all data, with this one.")
          DeletionPolicy deletionPolicy) {}

  /** What becomes of the claims of embedded servers. */
  public enum DeletionPolicy {
    @JsonProperty("Retain")
    RETAIN,
    @JsonProperty("Delete")
    DELETE
  }

  /** What was last observed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      @JsonPropertyDescription(Api.OBSERVED_GENERATION) long observedGeneration,
      @JsonPropertyDescription(
              "Ready: Redis holds the volume, and its bucket can be written, read and deleted in."
                  + " Durable: embedded servers have claims. InUse: what a deletion waits for.")
          List<Condition> conditions,
      @JsonPropertyDescription("The volume's own name, or the bucket's URL.")
          @Nullable String volume,
      @JsonPropertyDescription(
              "Of the volume that it was first ready with. No other is used, and none is formatted"
                  + " in its place.")
          @Nullable String uuid,
      @JsonPropertyDescription("The kind of object store.") @Nullable String storage,
      @JsonPropertyDescription("The size of the files, with those in the trash.")
          @Nullable Long usedBytes,
      @JsonPropertyDescription("usedBytes, for people.") @Nullable String used,
      @JsonPropertyDescription("Files, directories and links.") @Nullable Long inodes,
      @JsonPropertyDescription("Writable mounts anywhere, and read-only ones in this cluster.")
          @Nullable Long clients,
      @JsonPropertyDescription("When the newest backup of the metadata in the bucket was begun.")
          @Nullable String lastBackupTime)
      implements Observed {
    public Status(
        long observedGeneration,
        List<Condition> conditions,
        @Nullable String volume,
        @Nullable String uuid,
        @Nullable String storage,
        @Nullable Long usedBytes,
        @Nullable String used,
        @Nullable Long inodes,
        @Nullable Long clients) {
      this(
          observedGeneration,
          conditions,
          volume,
          uuid,
          storage,
          usedBytes,
          used,
          inodes,
          clients,
          null);
    }
  }

  /** Whether pods in this namespace may mount it. */
  public boolean allows(String namespace) {
    List<String> allowed = getSpec().allowedNamespaces();
    return namespace.equals(getMetadata().getNamespace())
        || (allowed != null && allowed.contains(namespace));
  }

  /** The UUID of the volume that it stands for, once that is settled. */
  public Optional<String> uuid() {
    return Optional.ofNullable(getSpec().uuid())
        .or(() -> Optional.ofNullable(getStatus()).map(Status::uuid));
  }

  public boolean showsBucket() {
    return getSpec().bucket() != null;
  }

  /** Whether the operator keeps a Secret for it, and maybe servers. */
  public boolean hasEmbedded() {
    return showsBucket() || getSpec().embedded() != null;
  }

  /** The Secret in which the operator says how to reach the embedded servers, or the bucket. */
  public String embeddedSecretName() {
    return getMetadata().getName() + "-larder";
  }

  /**
   * The Secrets that lead to the volume. The keys of a later one count over those of an earlier.
   */
  public List<String> secretNames() {
    SecretRef own = getSpec().secretRef();
    return Stream.concat(
            Stream.ofNullable(own).map(SecretRef::name),
            Stream.of(embeddedSecretName()).filter(_ -> hasEmbedded()))
        .toList();
  }

  /** Reads these of its Secrets as they are now. */
  public Map<String, String> readSecrets(KubernetesClient client, List<String> names) {
    var values = new HashMap<String, String>();
    List<String> keys = Stream.concat(Access.KEYS.stream(), Stream.of(ENCRYPTION_KEY)).toList();
    for (String name : names) {
      Secret secret =
          client.secrets().inNamespace(getMetadata().getNamespace()).withName(name).get();
      if (secret == null) {
        throw new LarderException(
            Reason.SECRET_MISSING,
            "there is no Secret '" + name + "' in the namespace " + getMetadata().getNamespace());
      }
      values.putAll(
          Access.decodeSecret(name, requireNonNullElse(secret.getData(), Map.of()), keys));
    }
    return values;
  }

  public Access access(KubernetesClient client, Installation installation) {
    Access access = Access.of(readSecrets(client, secretNames()), true);
    if (access.isBucket() != showsBucket()) {
      throw LarderException.invalid(
          showsBucket()
              ? "the Secret "
                  + embeddedSecretName()
                  + " has lost its key 'source'; delete it, and it is made anew"
              : "the Secret has the key 'source', which is for type: Bucket");
    } else if (access.metaUrl().isEmpty() && !showsBucket()) {
      throw LarderException.invalid(
          "the Secret " + secretNames().getFirst() + " has no key 'metaurl'");
    }
    return access.with(installation.consentFor(getMetadata().getNamespace()));
  }
}
