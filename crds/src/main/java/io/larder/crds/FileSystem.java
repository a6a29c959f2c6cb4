package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import com.fasterxml.jackson.annotation.JsonClassDescription;
import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonProperty;
import com.fasterxml.jackson.annotation.JsonPropertyDescription;
import io.fabric8.crd.generator.annotation.AdditionalPrinterColumn;
import io.fabric8.generator.annotation.Default;
import io.fabric8.generator.annotation.Max;
import io.fabric8.generator.annotation.Min;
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
import io.larder.config.JuiceFsSecret;
import io.larder.config.WorkloadIdentity;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A file system that pods can mount. It is either a volume, with its metadata in Redis and its
 * blocks in a bucket, or an existing bucket whose objects are shown as files.
 */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@ShortNames("lfs")
@JsonClassDescription(
    "A file system that pods can mount. It is either a volume, with its metadata in Redis and its"
        + " blocks in a bucket, or an existing bucket whose objects are shown as files.")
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
    name = "Backup",
    jsonPath = ".status.lastBackupTime",
    type = AdditionalPrinterColumn.Type.DATE)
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
  /**
   * The key under which a Secret holds the private key for a new encrypted volume. It has the same
   * name as in JuiceFS's CSI driver.
   */
  public static final String ENCRYPTION_KEY = "encrypt_rsa_key";

  /**
   * The names that {@code spec.mountOptions} may set, as a regular expression. None of them claims
   * more of a node than the administrator has given to a mount, or lets a pod do more.
   */
  public static final String MOUNT_OPTIONS =
      "profile|watch|enable-xattr|attr-cache|entry-cache|dir-entry-cache|negative-entry-cache|open-cache|open-cache-limit|list-cache|max-readahead|eager-size|prefetch|cache-exclude|cache-expire|cache-partial-only|cache-large-write|max-downloads|max-uploads|max-deletes|download-limit|upload-limit|storage-class|get-timeout|put-timeout|write-timeout|outage-timeout|io-retries|heartbeat|backup-meta|no-bgjob|slow-request|group-tls|group-timeout|group-hedge-delay";

  /** The desired state of the file system. */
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
  @ValidationRule(
      value = "!has(self.identity) || has(self.serviceAccountName)",
      message = "identity needs serviceAccountName")
  @ValidationRule(
      value =
          "!has(self.mountOptions) || self.mountOptions.all(item, item.matches('^("
              + MOUNT_OPTIONS
              + ")(=.*)?$'))",
      message =
          "each item of mountOptions must be NAME or NAME=VALUE, with one of the names "
              + MOUNT_OPTIONS
              + "; other options belong in a StorageClass")
  public record Spec(
      @Default("Volume")
          @JsonPropertyDescription(
              "Volume keeps metadata in Redis and blocks in a bucket. Bucket shows the objects of"
                  + " an existing bucket as files. It cannot be changed.")
          Type type,
      @JsonPropertyDescription("The bucket to show, for type: Bucket. It cannot be changed.")
          @Nullable Bucket bucket,
      @JsonPropertyDescription(
              "The Secret in this namespace that holds the addresses and credentials. For a volume"
                  + " it has the key metaurl, and optionally meta-password, name, storage, bucket,"
                  + " access-key and secret-key; a Secret of JuiceFS's CSI driver works unchanged."
                  + " For a bucket it has access-key and secret-key, and optionally endpoint and"
                  + " metaurl. Either may also have ca.crt, session-token, region, requester-pays,"
                  + " storage-class, kms-key, google-credentials and envs.")
          @Nullable SecretRef secretRef,
      @JsonPropertyDescription(
              "Have the operator run a Redis if the Secret has no metaurl, and an S3 store if it"
                  + " has no bucket.")
          @Nullable Embedded embedded,
      @Size(max = 1000)
          @JsonPropertyDescription(
              "The other namespaces that may read and write all of this FileSystem, as its own"
                  + " namespace always may. A namespace that a grant names has only its grants.")
          @Nullable List<String> allowedNamespaces,
      @Size(max = 32)
          @JsonPropertyDescription(
              "Options for 'larder format', such as trash-days=7. They apply only when a new volume"
                  + " is formatted.")
          @Nullable List<String> formatOptions,
      @Pattern("^[0-9A-Za-z-]{1,64}$")
          @JsonPropertyDescription(
              "The UUID of the volume that Redis must hold. The default is the volume with which"
                  + " this FileSystem first became ready.")
          @Nullable String uuid,
      @JsonPropertyDescription(
              "Never write to the file system. The operator formats nothing and makes no test write"
                  + " to the bucket, and every claim is mounted read-only.")
          boolean readOnly,
      @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "The ServiceAccount that the cache servers and Jobs of this FileSystem run as, for"
                  + " workload identity. With identity, its tokens also serve the mounts.")
          @Nullable String serviceAccountName,
      @JsonPropertyDescription(
              "Settings for the pods of the embedded servers, and of the Redis that the operator"
                  + " runs for a bucket's cache groups.")
          @Nullable PodSettings pod,
      @Size(max = 1000)
          @JsonPropertyDescription(
              "What other namespaces may read, write and warm, whichever class or access mode their"
                  + " claims have. A namespace has all the grants that list it.")
          @Nullable List<Grant> grants,
      @JsonPropertyDescription(
              "The cloud identity with which everything reaches this FileSystem's bucket, in place"
                  + " of keys and of Larder's own identity. The cloud must trust"
                  + " serviceAccountName, and a Role must let Larder request that account's"
                  + " tokens.")
          @Nullable CloudIdentity identity,
      @Size(max = 32)
          @JsonPropertyDescription(
              "Default options for the mounts of this FileSystem's claims, such as attr-cache=5s. A"
                  + " volume's own options override them, and a change reaches running mounts."
                  + " Options that spend a node's disk or memory, or that allow writing, can be set"
                  + " only in a StorageClass.")
          @Nullable List<@Size(max = 200) String> mountOptions,
      @Min(0)
          @Max(31_536_000)
          @JsonPropertyDescription(
              "The operator backs up the volume's metadata when the newest backup is this old, and"
                  + " warns when it is twice as old. The default is 3600, and 0 turns both off."
                  + " Mounts and cache servers follow their own option backup-meta.")
          @Nullable Long backupIntervalSeconds) {
    /** Creates a spec with only the fields of the first release. */
    public Spec(
        Type type,
        @Nullable Bucket bucket,
        @Nullable SecretRef secretRef,
        @Nullable Embedded embedded,
        @Nullable List<String> allowedNamespaces,
        @Nullable List<String> formatOptions,
        @Nullable String uuid,
        boolean readOnly,
        @Nullable String serviceAccountName) {
      this(
          type,
          bucket,
          secretRef,
          embedded,
          allowedNamespaces,
          formatOptions,
          uuid,
          readOnly,
          serviceAccountName,
          null,
          null,
          null,
          null,
          null);
    }
  }

  /** The kind of back end that holds the files. */
  public enum Type {
    @JsonProperty("Volume")
    VOLUME,
    @JsonProperty("Bucket")
    BUCKET
  }

  /** An existing bucket, or a prefix in one. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Bucket(
      @Required
          @Size(max = 1290)
          @Pattern("^(s3|gs|az)://([A-Za-z0-9_.:-]+|[A-Za-z0-9_.-]+@[A-Za-z0-9_.-]+)(/.*)?$")
          @JsonPropertyDescription(
              "The bucket and an optional prefix, as in s3://BUCKET/PREFIX, gs://BUCKET/PREFIX"
                  + " or az://CONTAINER/PREFIX. A bucket of a Ceph tenant is s3://TENANT:BUCKET.")
          String url,
      @Size(max = 300)
          @Pattern("^https?://[^/@]+(/.*)?$")
          @JsonPropertyDescription(
              "The store's endpoint, as in http://HOST:PORT or https://HOST/PATH. The default is"
                  + " the endpoint in the Secret, or else that of the URL's cloud.")
          @Nullable String endpoint,
      @Default("false") @JsonPropertyDescription("Send unsigned requests, for a public bucket.")
          boolean anonymous) {}

  /** Names a Secret. */
  public record SecretRef(
      @Required @Size(min = 1, max = 253) @JsonPropertyDescription("The Secret's name.")
          String name) {}

  /**
   * The settings of the Redis and the S3 store that the operator runs. Each has a single replica.
   */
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
              "The StorageClass of the servers' claims. The default is the cluster's default class."
                  + " If there is none, the servers use an emptyDir, and all data is lost with"
                  + " their pods.")
          @Nullable String storageClassName,
      @Default("8Gi")
          @Size(max = 20)
          @Pattern(Api.SIZE_PATTERN)
          @JsonPropertyDescription("The size of the claim for Redis.")
          String metadataSize,
      @Default("100Gi")
          @Size(max = 20)
          @Pattern(Api.SIZE_PATTERN)
          @JsonPropertyDescription("The size of the claim for the S3 store.")
          String storeSize,
      @Default("Retain")
          @JsonPropertyDescription(
              "What happens to the servers' claims when this FileSystem is deleted. Retain keeps"
                  + " them for the next FileSystem of the same name. Delete deletes them, with all"
                  + " data.")
          DeletionPolicy deletionPolicy) {}

  /** What happens to the claims of embedded servers when their FileSystem is deleted. */
  public enum DeletionPolicy {
    @JsonProperty("Retain")
    RETAIN,
    @JsonProperty("Delete")
    DELETE
  }

  /** The state of the file system when it was last observed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      @JsonPropertyDescription(Api.OBSERVED_GENERATION) long observedGeneration,
      @JsonPropertyDescription(
              "Ready is true when Redis holds the volume, and objects can be written, read and"
                  + " deleted in its bucket. Durable is true when the embedded servers keep their"
                  + " data in claims. InUse names what a deletion is waiting for. Stalled appears"
                  + " while the operator retries an unexpected error. SettingsIgnored appears while"
                  + " the Secret has settings of JuiceFS's CSI driver that have no effect. BackedUp"
                  + " is false while the volume has data, and no backup of it or an overdue one.")
          List<Condition> conditions,
      @JsonPropertyDescription("The name of the volume, or the URL of the bucket.")
          @Nullable String volume,
      @JsonPropertyDescription(
              "The UUID of the volume with which this FileSystem became ready. Unless spec.uuid"
                  + " names another, no other volume is used, and none is formatted in its place.")
          @Nullable String uuid,
      @JsonPropertyDescription("The kind of object store, such as s3, gs or wasb.")
          @Nullable String storage,
      @JsonPropertyDescription("The total size of the files, including those in the trash.")
          @Nullable Long usedBytes,
      @JsonPropertyDescription("usedBytes in a readable unit.") @Nullable String used,
      @JsonPropertyDescription("The number of files, directories and links.") @Nullable Long inodes,
      @JsonPropertyDescription(
              "The number of mounts. It counts the writable mounts of a volume wherever they are,"
                  + " and other mounts only in this cluster.")
          @Nullable Long clients,
      @JsonPropertyDescription(
              "The time at which the newest metadata backup in the bucket was started.")
          @Nullable String lastBackupTime,
      @JsonPropertyDescription(
              "The backups in the bucket, newest first: the newest 20, and the last of each earlier"
                  + " day, up to 50 in all. They are listed even while Redis is empty.")
          @Nullable List<Backup> backups,
      @JsonPropertyDescription(
              "What the operator remembers of the volume's settings, to find its backups when Redis"
                  + " is lost.")
          @Nullable StoredSettings storedSettings)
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
        @Nullable Long clients,
        @Nullable String lastBackupTime) {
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
          lastBackupTime,
          null,
          null);
    }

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

  /** One backup of the volume's metadata. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record Backup(
      @JsonPropertyDescription("The name by which a Restore chooses it.") String name,
      @JsonPropertyDescription("The time at which it was started.") String time,
      @JsonPropertyDescription("The size of its object.") String size) {}

  /** The parts of a volume's settings that a restore needs. None of them is secret. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record StoredSettings(
      @JsonPropertyDescription("The address of the bucket, without any credentials or parameters.")
          String bucket,
      @JsonPropertyDescription("The number of buckets, or 0 if the volume is not sharded.")
          int shards,
      @JsonPropertyDescription(
              "The keys that the Secret must have for a restore, because their values are lost with"
                  + " Redis.")
          List<String> secretKeys) {}

  /** Returns how often the operator wants a backup, which is zero for never. */
  public Duration backupInterval() {
    return Duration.ofSeconds(requireNonNullElse(getSpec().backupIntervalSeconds(), 3600L));
  }

  /** Returns whether pods in the given namespace may mount at least a part of this file system. */
  public boolean allows(String namespace) {
    return permissionsOf(namespace).mayUse();
  }

  public Permissions permissionsOf(String namespace) {
    return new Permissions(this, namespace);
  }

  /**
   * Returns the UUID of the volume that this resource is bound to, or empty if it is not bound yet.
   */
  public Optional<String> uuid() {
    return Optional.ofNullable(getSpec().uuid())
        .or(() -> Optional.ofNullable(getStatus()).map(Status::uuid));
  }

  public boolean showsBucket() {
    return getSpec().bucket() != null;
  }

  /**
   * Returns whether the operator generates a Secret for this file system, and possibly runs
   * servers.
   */
  public boolean hasEmbedded() {
    return showsBucket() || getSpec().embedded() != null;
  }

  /**
   * Returns the name of the generated Secret, which says how to reach the embedded servers or the
   * bucket.
   */
  public String embeddedSecretName() {
    return getMetadata().getName() + "-larder";
  }

  /**
   * Returns the names of the Secrets that say how to reach the volume. If two have the same key,
   * the later one wins.
   */
  public List<String> secretNames() {
    SecretRef own = getSpec().secretRef();
    return Stream.concat(
            Stream.ofNullable(own).map(SecretRef::name),
            Stream.of(embeddedSecretName()).filter(_ -> hasEmbedded()))
        .toList();
  }

  /** Reads the named Secrets from the API server, and merges their keys. */
  public Map<String, String> readSecrets(KubernetesClient client, List<String> names) {
    var values = new HashMap<String, String>();
    List<String> keys =
        Stream.concat(
                Access.KEYS.stream(), Stream.of(ENCRYPTION_KEY, JuiceFsSecret.MOUNTED_SECRETS))
            .toList();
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

  /** Returns the cloud identity that this file system has of its own, if any. */
  public Optional<WorkloadIdentity> workloadIdentity() {
    return Optional.ofNullable(getSpec().identity()).map(CloudIdentity::toWorkloadIdentity);
  }

  /**
   * Reads the Secrets, and combines them with what the administrator allows in this namespace. With
   * a cloud identity, the result has a token that is replaced every few minutes.
   */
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
    CloudIdentity own = getSpec().identity();
    if (own != null) {
      own.requireNoKeysIn(access);
      WorkloadIdentity identity = own.toWorkloadIdentity();
      access =
          access.with(
              identity,
              ServiceAccountTokens.OF_PROCESS.get(
                  client, this, identity, installation.namespace()));
    }
    return access.with(installation.consentFor(getMetadata().getNamespace()));
  }
}
