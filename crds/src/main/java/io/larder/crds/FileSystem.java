package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import com.fasterxml.jackson.annotation.JsonClassDescription;
import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonPropertyDescription;
import io.fabric8.crd.generator.annotation.AdditionalPrinterColumn;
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
import io.fabric8.kubernetes.model.annotation.Version;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Access;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A volume: metadata in Redis, and blocks in a bucket. */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@JsonClassDescription("A volume: metadata in Redis, and blocks in a bucket.")
@AdditionalPrinterColumn(name = "Ready", jsonPath = Api.READY_COLUMN + ".status")
@AdditionalPrinterColumn(name = "Reason", jsonPath = Api.READY_COLUMN + ".reason")
@AdditionalPrinterColumn(name = "Volume", jsonPath = ".status.volume")
@AdditionalPrinterColumn(name = "Used", jsonPath = ".status.used")
@AdditionalPrinterColumn(
    name = "Inodes",
    jsonPath = ".status.inodes",
    type = AdditionalPrinterColumn.Type.INTEGER)
@AdditionalPrinterColumn(
    name = "Age",
    jsonPath = Api.AGE_COLUMN,
    type = AdditionalPrinterColumn.Type.DATE)
@AdditionalPrinterColumn(name = "Message", jsonPath = Api.READY_COLUMN + ".message", priority = 1)
@ValidationRule(value = "has(self.spec)", message = "spec is required")
public final class FileSystem extends CustomResource<FileSystem.Spec, FileSystem.Status>
    implements Namespaced {

  /** What the user asks for. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Spec(
      @Required
          @JsonPropertyDescription(
              "A Secret in this namespace with the key metaurl, and optionally meta-password, name,"
                  + " storage, bucket, access-key and secret-key.")
          SecretRef secretRef,
      @JsonPropertyDescription("The namespaces that may claim it, beside its own.")
          @Nullable List<String> allowedNamespaces) {}

  /** Names a Secret. */
  public record SecretRef(@Required @Size(min = 1, max = 253) String name) {}

  /** What was last observed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      long observedGeneration,
      @JsonPropertyDescription(
              "Ready: Redis holds a volume that Larder can read, and its bucket answers.")
          List<Condition> conditions,
      @JsonPropertyDescription("The volume's own name.") @Nullable String volume,
      @Nullable String uuid,
      @Nullable Long usedBytes,
      @JsonPropertyDescription("usedBytes, for people.") @Nullable String used,
      @JsonPropertyDescription("Files, directories and links.") @Nullable Long inodes)
      implements Observed {}

  /** Whether pods in this namespace may mount it. */
  public boolean allows(String namespace) {
    List<String> allowed = getSpec().allowedNamespaces();
    return namespace.equals(getMetadata().getNamespace())
        || (allowed != null && allowed.contains(namespace));
  }

  /** Reads the Secret as it is now. */
  public Access access(KubernetesClient client) {
    String name = getSpec().secretRef().name();
    Secret secret = client.secrets().inNamespace(getMetadata().getNamespace()).withName(name).get();
    if (secret == null) {
      throw new LarderException(
          Reason.SECRET_MISSING,
          "there is no Secret '" + name + "' in the namespace " + getMetadata().getNamespace());
    }
    return Access.ofSecret(name, requireNonNullElse(secret.getData(), Map.of()));
  }
}
