package io.larder.crds;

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
import io.fabric8.kubernetes.api.model.PersistentVolumeClaimSpec;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.model.annotation.Categories;
import io.fabric8.kubernetes.model.annotation.Group;
import io.fabric8.kubernetes.model.annotation.LabelSelector;
import io.fabric8.kubernetes.model.annotation.ShortNames;
import io.fabric8.kubernetes.model.annotation.SpecReplicas;
import io.fabric8.kubernetes.model.annotation.StatusReplicas;
import io.fabric8.kubernetes.model.annotation.Version;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * A group of cache servers, its members, which divide the blocks of one {@link FileSystem} among
 * themselves.
 */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@ShortNames("lcg")
@JsonClassDescription(
    "A group of cache servers, its members, which divide the blocks of one FileSystem among"
        + " themselves.")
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

  /** The desired state of the group. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value = "self.fileSystem == oldSelf.fileSystem",
      message = "fileSystem cannot change")
  @ValidationRule(value = "self.mode == oldSelf.mode", message = "mode cannot change")
  @ValidationRule(
      value = "self.mode == 'Mixed' || !has(self.overrides)",
      message = "overrides need the mode Mixed")
  @ValidationRule(
      value = "self.mode != 'Mixed' || !has(self.cache.volumeClaimTemplate)",
      message = "the mode Mixed uses the nodes' disks, not volumeClaimTemplate")
  @ValidationRule(
      value =
          "has(self.cache.volumeClaimTemplate) == has(oldSelf.cache.volumeClaimTemplate) &&"
              + " (!has(self.cache.volumeClaimTemplate) || self.cache.volumeClaimTemplate =="
              + " oldSelf.cache.volumeClaimTemplate)",
      message = "a StatefulSet's claims cannot change; make a new CacheGroup")
  @ValidationRule(
      value =
          "!has(self.overrides) || self.overrides.all(a, self.overrides.exists_one(b, a.name =="
              + " b.name))",
      message = "each override needs a name of its own")
  public record Spec(
      @Required
          @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "The name of the FileSystem to cache, in this namespace. It cannot be changed.")
          String fileSystem,
      @Default("Dedicated")
          @JsonPropertyDescription(
              "Dedicated runs as many members as replicas says. Mixed runs one member on each"
                  + " selected node, beside the workloads. It cannot be changed.")
          Mode mode,
      @Default("1")
          @Min(0)
          @Max(1000)
          @SpecReplicas
          @JsonPropertyDescription("The number of members of a Dedicated group.")
          int replicas,
      @Required
          @JsonPropertyDescription(
              "The size and the storage of each member's cache. If no storage is named, it is an"
                  + " emptyDir.")
          Cache cache,
      @JsonPropertyDescription(
              "Options for 'larder cache-server', written as in the mountOptions of a"
                  + " StorageClass.")
          @Nullable List<String> options,
      @JsonPropertyDescription(
              "The CPU and memory of each member. A memory limit also limits the page cache that"
                  + " the member serves from.")
          @Nullable ResourceRequirements resources,
      @JsonPropertyDescription("Members run only on nodes that have these labels.")
          @Nullable Map<String, String> nodeSelector,
      @JsonPropertyDescription("The tolerations of the members' pods.")
          @Nullable List<Toleration> tolerations,
      @JsonPropertyDescription("The PriorityClass of the members' pods.")
          @Nullable String priorityClassName,
      @JsonPropertyDescription(
              "Run the members in the network of their nodes. The namespace's Pod Security level"
                  + " must allow this.")
          @Nullable Boolean hostNetwork,
      @Min(1024)
          @Max(65_535)
          @JsonPropertyDescription("The port that members serve on. The default is 7640.")
          @Nullable Integer port,
      @Min(0)
          @JsonPropertyDescription(
              "How many seconds a scale-down, or the replacement of a pod, waits for members to"
                  + " hand their blocks over. The default is 3600.")
          @Nullable Integer drainTimeoutSeconds,
      @Size(max = 16)
          @JsonPropertyDescription(
              "Different settings for some nodes of a Mixed group. The first override that matches"
                  + " a node applies to it.")
          @Nullable List<NodeOverride> overrides,
      @JsonPropertyDescription(
              "Settings for the members' pods. They take precedence over the fields above, and over"
                  + " the chart's.")
          @Nullable PodSettings pod) {
    /** Creates a spec without the field {@code pod}. */
    public Spec(
        String fileSystem,
        Mode mode,
        int replicas,
        Cache cache,
        @Nullable List<String> options,
        @Nullable ResourceRequirements resources,
        @Nullable Map<String, String> nodeSelector,
        @Nullable List<Toleration> tolerations,
        @Nullable String priorityClassName,
        @Nullable Boolean hostNetwork,
        @Nullable Integer port,
        @Nullable Integer drainTimeoutSeconds,
        @Nullable List<NodeOverride> overrides) {
      this(
          fileSystem,
          mode,
          replicas,
          cache,
          options,
          resources,
          nodeSelector,
          tolerations,
          priorityClassName,
          hostNetwork,
          port,
          drainTimeoutSeconds,
          overrides,
          null);
    }

    /** Returns the settings for the members on an override's nodes, or on all other nodes. */
    public PodSettings podSettings(@Nullable NodeOverride override) {
      ResourceRequirements replaced = override == null ? null : override.resources();
      return PodSettings.ofFields(
              nodeSelector, replaced == null ? resources : null, priorityClassName)
          .overriddenBy(pod)
          .overriddenBy(PodSettings.ofFields(null, replaced, null))
          .overriddenBy(override == null ? null : override.pod());
    }
  }

  /** Where the members run. */
  public enum Mode {
    @JsonProperty("Dedicated")
    DEDICATED,
    @JsonProperty("Mixed")
    MIXED
  }

  /** Settings that replace the group's own on the nodes that have a certain label. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value = "!has(self.cache) || !has(self.cache.volumeClaimTemplate)",
      message = "the mode Mixed uses the nodes' disks, not volumeClaimTemplate")
  public record NodeOverride(
      @JsonPropertyDescription("The name of the override, which becomes part of the pods' names.")
          @Required
          @Size(min = 1, max = 10)
          @Pattern("^[a-z0-9]([a-z0-9-]*[a-z0-9])?$")
          String name,
      @Required @Size(min = 1) @JsonPropertyDescription("The key of the node label to match.")
          String nodeLabel,
      @Required
          @Size(min = 1)
          @JsonPropertyDescription(
              "The override applies to nodes whose label has one of these values.")
          List<String> values,
      @JsonPropertyDescription("Replaces the group's cache on these nodes.") @Nullable Cache cache,
      @JsonPropertyDescription(
              "Options that are added to the group's options, and take precedence over them.")
          @Nullable List<String> options,
      @JsonPropertyDescription("Replaces the group's resources on these nodes.")
          @Nullable ResourceRequirements resources,
      @JsonPropertyDescription("Replaces the group's tolerations on these nodes.")
          @Nullable List<Toleration> tolerations,
      @JsonPropertyDescription("Replaces the group's hostNetwork on these nodes.")
          @Nullable Boolean hostNetwork,
      @JsonPropertyDescription(
              "Settings for the pods on these nodes, which take precedence over the group's.")
          @Nullable PodSettings pod) {
    /** Creates an override without the field {@code pod}. */
    public NodeOverride(
        String name,
        String nodeLabel,
        List<String> values,
        @Nullable Cache cache,
        @Nullable List<String> options,
        @Nullable ResourceRequirements resources,
        @Nullable List<Toleration> tolerations,
        @Nullable Boolean hostNetwork) {
      this(name, nodeLabel, values, cache, options, resources, tolerations, hostNetwork, null);
    }
  }

  /** One member's cache. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value =
          "[has(self.emptyDir), has(self.memory), has(self.hostPath),"
              + " has(self.volumeClaimTemplate)].filter(set, set).size() <= 1",
      message = "name only one of emptyDir, memory, hostPath and volumeClaimTemplate")
  public record Cache(
      @Required
          @Pattern(Api.SIZE_PATTERN)
          @JsonPropertyDescription("The size of each member's cache, with a unit, such as 500Gi.")
          String size,
      @JsonPropertyDescription(
              "Keep the cache on the node's own disk. It is lost when the pod is deleted.")
          @Nullable Chosen emptyDir,
      @JsonPropertyDescription(
              "Keep the cache in memory. Unless resources is set, its size is added to the pod's"
                  + " memory request.")
          @Nullable Chosen memory,
      @JsonPropertyDescription(
              "Keep the cache in directories of the node. The namespace's Pod Security level must"
                  + " allow this.")
          @Nullable HostPath hostPath,
      @JsonPropertyDescription(
              "Keep each member's cache in a PersistentVolumeClaim, which is deleted with the"
                  + " group.")
          @Nullable ClaimTemplate volumeClaimTemplate) {}

  /** A choice that has no settings, written as <code>{}</code>. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record Chosen() {}

  /** Directories of the node, in each of which a member creates its own subdirectory. */
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(value = "has(self.path) != has(self.paths)", message = "set either path or paths")
  public record HostPath(
      @JsonPropertyDescription("The directory, if the node has one cache disk.") @Pattern("^/.+")
          @Nullable String path,
      @Size(min = 1, max = 32)
          @JsonPropertyDescription(
              "One directory for each cache disk. The size is divided among them.")
          @Nullable List<String> paths) {}

  /** The template for each member's PersistentVolumeClaim. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record ClaimTemplate(
      @JsonPropertyDescription("The spec of each member's PersistentVolumeClaim.") @Required
          PersistentVolumeClaimSpec spec) {}

  /**
   * The state of the group when it was last observed. Byte counts are summed over the members, and
   * each member counts from its own start.
   */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      @JsonPropertyDescription(Api.OBSERVED_GENERATION) long observedGeneration,
      @JsonPropertyDescription(
              "Ready is true when every member is running and registered in Redis, apart from a"
                  + " minority whose nodes cannot run them. UpToDate is true when every member has"
                  + " the current image and settings. Healthy is true when no member is slow or has"
                  + " a bad disk, the cache is large enough, and the object store is fast. Stalled"
                  + " appears while the operator retries an unexpected error.")
          List<Condition> conditions,
      @StatusReplicas @JsonPropertyDescription("The number of member pods.") int replicas,
      @LabelSelector
          @JsonPropertyDescription("The label selector of the member pods, for autoscalers.")
          String selector,
      @JsonPropertyDescription("The number of members that are running and registered in Redis.")
          int readyMembers,
      @JsonPropertyDescription("The number of ready members and the number wanted, as in 2/3.")
          String members,
      @JsonPropertyDescription("The number of bytes that the members can cache.")
          long capacityBytes,
      @JsonPropertyDescription("capacityBytes in a readable unit.") String capacity,
      @JsonPropertyDescription("The number of bytes that the members have cached.") long usedBytes,
      @JsonPropertyDescription("usedBytes in a readable unit.") String used,
      @JsonPropertyDescription("The number of cached bytes that are pinned.") long pinnedBytes,
      @JsonPropertyDescription(
              "The bytes that the members have served from their caches, counted since each member"
                  + " started.")
          long hitBytes,
      @JsonPropertyDescription(
              "The bytes that the members had to download before they could serve them.")
          long missBytes,
      @JsonPropertyDescription(
              "The bytes that the members have downloaded from the object store, including those"
                  + " for warm-ups.")
          long downloadedBytes,
      @JsonPropertyDescription("hitBytes as a percentage of all bytes served, rounded down.")
          @Nullable String hitRatio,
      @JsonPropertyDescription(
              "The progress of moving blocks between members. It is present only while blocks are"
                  + " moving.")
          @Nullable Migration migration,
      @JsonPropertyDescription(
              "The members that clients have ejected because they fail or are slow.")
          List<SetAside> setAside,
      @JsonPropertyDescription("The time at which the current scale-down began to drain members.")
          @Nullable String drainingSince,
      @JsonPropertyDescription(
              "A digest of the membership. It changes when a member joins, leaves or restarts.")
          String membership,
      @JsonPropertyDescription("The directories in which clients have recently read the most.")
          List<Hotspot> hotspots)
      implements Observed {}

  /** A directory in which clients read a lot. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record Hotspot(
      @JsonPropertyDescription("The path of the directory.") String path,
      @JsonPropertyDescription(
              "The amount read in the directory. Older reads count for less: their weight halves"
                  + " every hour.")
          String read,
      @JsonPropertyDescription("The time of the last read, in RFC 3339 format.") String lastRead) {}

  /** The progress of moving blocks to the members that now own them. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Migration(
      @JsonPropertyDescription("The total number of bytes to move.") long totalBytes,
      @JsonPropertyDescription("The number of bytes that have not moved yet.") long leftBytes,
      @JsonPropertyDescription("An estimate of the seconds until all blocks have moved.")
          @Nullable Long secondsLeft) {}

  /** A member that clients have ejected because it fails or is slow. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record SetAside(
      @JsonPropertyDescription("The member's id.") String member,
      @JsonPropertyDescription("Why the member was ejected, and by how many clients.")
          String reason) {}
}
