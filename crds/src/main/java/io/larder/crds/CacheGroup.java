package io.larder.crds;

import com.fasterxml.jackson.annotation.JsonClassDescription;
import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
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
import io.fabric8.kubernetes.api.model.PersistentVolumeClaimSpec;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.model.annotation.Categories;
import io.fabric8.kubernetes.model.annotation.Group;
import io.fabric8.kubernetes.model.annotation.Version;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** Cache servers that share the blocks of one {@link FileSystem} among them. */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@JsonClassDescription("Cache servers that share the blocks of one FileSystem among them.")
@AdditionalPrinterColumn(name = "Ready", jsonPath = Api.READY_COLUMN + ".status")
@AdditionalPrinterColumn(name = "Reason", jsonPath = Api.READY_COLUMN + ".reason")
@AdditionalPrinterColumn(name = "FileSystem", jsonPath = ".spec.fileSystem")
@AdditionalPrinterColumn(name = "Members", jsonPath = ".status.members")
@AdditionalPrinterColumn(name = "Used", jsonPath = ".status.used")
@AdditionalPrinterColumn(name = "Capacity", jsonPath = ".status.capacity")
@AdditionalPrinterColumn(name = "Hits", jsonPath = ".status.hitRatio")
@AdditionalPrinterColumn(
    name = "Age",
    jsonPath = Api.AGE_COLUMN,
    type = AdditionalPrinterColumn.Type.DATE)
@AdditionalPrinterColumn(name = "Message", jsonPath = Api.READY_COLUMN + ".message", priority = 1)
@ValidationRule(value = "has(self.spec)", message = "spec is required")
@ValidationRule(
    value = "self.metadata.name.matches('^[a-z0-9-]{1,46}$')",
    message = "the name becomes part of host names: use at most 46 characters, and no dots")
public final class CacheGroup extends CustomResource<CacheGroup.Spec, CacheGroup.Status>
    implements Namespaced {

  /** What the user asks for. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value = "self.fileSystem == oldSelf.fileSystem",
      message = "fileSystem cannot change")
  @ValidationRule(
      value = "self.mode == 'Dedicated'",
      message = "only the mode Dedicated is supported")
  public record Spec(
      @Required
          @Size(min = 1, max = 253)
          @JsonPropertyDescription("A FileSystem in this namespace.")
          String fileSystem,
      @Default("Dedicated") @JsonPropertyDescription("Dedicated runs the members as a StatefulSet.")
          String mode,
      @Default("1") @Min(0) @Max(1000) @JsonPropertyDescription("The number of members.")
          int replicas,
      @Required
          @JsonPropertyDescription("Each member's cache. With no disk named, it is on an emptyDir.")
          Cache cache,
      @JsonPropertyDescription("Options of 'larder cache-server', written as in mountOptions.")
          @Nullable List<String> options,
      @JsonPropertyDescription(
              "Of each member. A memory limit also limits the page cache that it serves from.")
          @Nullable ResourceRequirements resources,
      @JsonPropertyDescription("The labels of the nodes that may run members.")
          @Nullable Map<String, String> nodeSelector,
      @Nullable List<Toleration> tolerations) {}

  /** One member's cache. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value =
          "[has(self.emptyDir), has(self.memory), has(self.hostPath),"
              + " has(self.volumeClaimTemplate)].filter(set, set).size() <= 1",
      message = "name only one of emptyDir, memory, hostPath and volumeClaimTemplate")
  @ValidationRule(
      value =
          "has(self.volumeClaimTemplate) == has(oldSelf.volumeClaimTemplate) &&"
              + " (!has(self.volumeClaimTemplate) || self.volumeClaimTemplate =="
              + " oldSelf.volumeClaimTemplate)",
      message = "a StatefulSet's claims cannot change; make a new CacheGroup")
  public record Cache(
      @Required
          @Pattern("^[0-9]{1,9}(\\.[0-9]+)?[MGTP]i?$")
          @JsonPropertyDescription("A quantity with its unit, such as 500Gi.")
          String size,
      @JsonPropertyDescription("The node's own disk, until the pod is deleted.")
          @Nullable Chosen emptyDir,
      @JsonPropertyDescription("Memory, which is added to the pod's request.")
          @Nullable Chosen memory,
      @JsonPropertyDescription(
              "A directory of the node. The namespace's Pod Security level must allow it.")
          @Nullable HostPath hostPath,
      @JsonPropertyDescription("A claim for each member, which is deleted with the group.")
          @Nullable ClaimTemplate volumeClaimTemplate) {}

  /** A choice that has no settings, written as <code>{}</code>. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record Chosen() {}

  /** A directory under which each member makes its own. */
  public record HostPath(@Required @Pattern("^/.+") String path) {}

  /** The claim of one member. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record ClaimTemplate(@Required PersistentVolumeClaimSpec spec) {}

  /** What was last observed. Counts of bytes are sums over the members, since each one started. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      long observedGeneration,
      @JsonPropertyDescription("Ready: every member runs, and has registered in Redis.")
          List<Condition> conditions,
      int readyMembers,
      @JsonPropertyDescription("Ready members of those wanted, as in 2/3.") String members,
      long capacityBytes,
      String capacity,
      long usedBytes,
      String used,
      @JsonPropertyDescription(
              "Bytes that the members sent from their caches, since each one started.")
          long hitBytes,
      @JsonPropertyDescription("Bytes that they had to download before they could send them.")
          long missBytes,
      @JsonPropertyDescription("Bytes that they got from the object store, warm-ups included.")
          long downloadedBytes,
      @JsonPropertyDescription("hitBytes as a part of all that was sent, rounded down.")
          @Nullable String hitRatio)
      implements Observed {}
}
