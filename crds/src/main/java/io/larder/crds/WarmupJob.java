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
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.model.annotation.Categories;
import io.fabric8.kubernetes.model.annotation.Group;
import io.fabric8.kubernetes.model.annotation.ShortNames;
import io.fabric8.kubernetes.model.annotation.Version;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** Loads data into a {@link CacheGroup} before it is needed, and can pin it there. */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@ShortNames("lwj")
@JsonClassDescription("Loads data into a CacheGroup before it is needed, and can pin it there.")
@AdditionalPrinterColumn(name = "Group", jsonPath = ".spec.cacheGroup")
@AdditionalPrinterColumn(name = "Phase", jsonPath = ".status.phase")
@AdditionalPrinterColumn(name = "Progress", jsonPath = ".status.progress")
@AdditionalPrinterColumn(name = "Size", jsonPath = ".status.size")
@AdditionalPrinterColumn(name = "Resident", jsonPath = ".status.resident")
@AdditionalPrinterColumn(name = "Nodes", jsonPath = ".status.nodes.progress")
@AdditionalPrinterColumn(
    name = "Age",
    jsonPath = Api.AGE_COLUMN,
    type = AdditionalPrinterColumn.Type.DATE)
@AdditionalPrinterColumn(
    name = "Message",
    jsonPath = ".status.conditions[?(@.type==\"Complete\")].message",
    priority = 1)
@ValidationRule(value = "has(self.spec)", message = "spec is required")
public final class WarmupJob extends CustomResource<WarmupJob.Spec, WarmupJob.Status>
    implements Namespaced {

  private static final String DURATION = "^([0-9]{1,5}(\\.[0-9]+)?[smhd]){1,4}$";

  private static final String QUALIFIED_NAME = "[a-z0-9-]+/[^/]+";

  /** Returns the namespace of the group, which is also that of its FileSystem and its Datasets. */
  public String groupNamespace() {
    String group = getSpec().cacheGroup();
    return group.matches(QUALIFIED_NAME)
        ? group.substring(0, group.indexOf('/'))
        : getMetadata().getNamespace();
  }

  public String groupName() {
    String group = getSpec().cacheGroup();
    return group.matches(QUALIFIED_NAME) ? group.substring(group.indexOf('/') + 1) : group;
  }

  /** Returns whether the group is in another namespace, whose grants then apply. */
  public boolean belongsToTenant() {
    return !Objects.equals(groupNamespace(), getMetadata().getNamespace());
  }

  /** What to warm, and how. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value =
          "self.cacheGroup == oldSelf.cacheGroup && has(self.paths) == has(oldSelf.paths) &&"
              + " (!has(self.paths) || self.paths == oldSelf.paths) && has(self.pathsFrom) =="
              + " has(oldSelf.pathsFrom) && (!has(self.pathsFrom) || self.pathsFrom =="
              + " oldSelf.pathsFrom) && has(self.exclude) == has(oldSelf.exclude) &&"
              + " (!has(self.exclude) || self.exclude == oldSelf.exclude) && has(self.claim) =="
              + " has(oldSelf.claim) && (!has(self.claim) || self.claim == oldSelf.claim) &&"
              + " has(self.fromGroup) == has(oldSelf.fromGroup) && (!has(self.fromGroup) ||"
              + " self.fromGroup == oldSelf.fromGroup)",
      message = "cacheGroup and what is warmed cannot change; make a new WarmupJob")
  @ValidationRule(
      value =
          "has(self.dataset) == has(oldSelf.dataset) && (!has(self.dataset) || self.dataset =="
              + " oldSelf.dataset)",
      message = "cacheGroup and what is warmed cannot change; make a new WarmupJob")
  @ValidationRule(
      value =
          "has(self.paths) || has(self.pathsFrom) || has(self.claim) || has(self.fromGroup) ||"
              + " has(self.dataset)",
      message = "say what to warm with paths, pathsFrom, claim, dataset or fromGroup")
  @ValidationRule(
      value =
          "!has(self.dataset) || !(has(self.paths) || has(self.pathsFrom) || has(self.exclude))",
      message = "a Dataset is warmed whole, so it takes no paths, pathsFrom or exclude")
  @ValidationRule(
      value = "!has(self.paths) || self.paths.all(path, path != '')",
      message = "a path is empty; the whole volume is /")
  @ValidationRule(
      value = "!has(self.fromGroup) || self.fromGroup != self.cacheGroup",
      message = "fromGroup must be another group")
  @ValidationRule(
      value = "!has(self.schedule) || !has(self.ttlSecondsAfterFinished)",
      message = "a job with a schedule never finishes, so it can have no ttlSecondsAfterFinished")
  @ValidationRule(
      value = "!has(self.nodes) || has(self.claim)",
      message = "nodes needs a claim, because the claim's class says where a node keeps its cache")
  @ValidationRule(
      value = "!has(self.nodes) || !has(self.fromGroup)",
      message = "nodes cannot be combined with fromGroup, which may copy only parts of files")
  public record Spec(
      @Required
          @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "The CacheGroup to warm: a name in this namespace, or NAMESPACE/NAME for a group"
                  + " whose FileSystem this namespace may use.")
          String cacheGroup,
      @Size(min = 1, max = 1000)
          @JsonPropertyDescription(
              "The files, directories or globs to warm, relative to the root of the volume, or of"
                  + " the claim if one is named.")
          @Nullable List<String> paths,
      @JsonPropertyDescription("A ConfigMap that lists more paths, one on each line.")
          @Nullable PathsFrom pathsFrom,
      @Size(max = 100)
          @JsonPropertyDescription("Patterns of paths to leave out, such as '*.tmp' or /data/val.")
          @Nullable List<String> exclude,
      @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "A PersistentVolumeClaim in this namespace that the paths are relative to. If there"
                  + " are no paths, the whole claim is warmed.")
          @Nullable String claim,
      @Pattern("^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$")
          @JsonPropertyDescription(
              "Another cache group of the same volume to copy from. Only the blocks that it holds"
                  + " are warmed. If there are no paths, its hot spots are warmed.")
          @Nullable String fromGroup,
      @Pattern(DURATION)
          @JsonPropertyDescription(
              "How long the data stays pinned in the cache after the warm-up is complete, such as"
                  + " 72h. It can be changed later.")
          @Nullable String pin,
      @Pattern(DURATION)
          @JsonPropertyDescription(
              "How often pinned data is checked and repaired. The default is 1h. It is also checked"
                  + " after each change of the group's members.")
          @Nullable String checkInterval,
      @JsonPropertyDescription(
              "If the data does not all fit, warm the part that does, and count that as complete.")
          boolean allowPartial,
      @Default("32")
          @Min(1)
          @Max(1024)
          @JsonPropertyDescription("How many blocks the group fetches at once.")
          int concurrency,
      @Min(0)
          @JsonPropertyDescription(
              "The highest rate at which the group downloads, in Mbit/s. 0 means no limit.")
          int downloadLimit,
      @Min(-10_000)
          @Max(10_000)
          @JsonPropertyDescription(
              "The priority of this warm-up. A group runs one warm-up at a time, and pauses it for"
                  + " one with a higher number.")
          int priority,
      @JsonPropertyDescription(
              "Pause the warm-up. Blocks that were already fetched stay cached, and are not fetched"
                  + " again when it resumes.")
          boolean suspend,
      @Size(min = 1, max = 200)
          @JsonPropertyDescription(
              "A cron schedule with five fields, on which the warm-up is repeated.")
          @Nullable String schedule,
      @JsonPropertyDescription(
              "The time zone of the schedule, such as Europe/Berlin. The default is UTC.")
          @Nullable String timeZone,
      @Min(0)
          @JsonPropertyDescription(
              "Delete this resource this many seconds after both the warm-up and its pin have"
                  + " ended.")
          @Nullable Integer ttlSecondsAfterFinished,
      @JsonPropertyDescription(
              "Once the group is warm, also copy the data from it to the local caches of these"
                  + " nodes. It needs a claim, which pods on those nodes then read from their own"
                  + " disks.")
          @Nullable Nodes nodes,
      @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "A Dataset in the group's namespace to warm whole, once it is ready. If a claim is"
                  + " named too, it must show this Dataset.")
          @Nullable String dataset,
      @JsonPropertyDescription(
              "Settings for the pods that warm the group and the nodes. A change applies to the"
                  + " next Job. With another namespace's group, they apply only to the pods in this"
                  + " namespace, and may have no env.")
          @Nullable PodSettings pod) {
    /** Creates a spec that names no Dataset, and has no settings for pods. */
    public Spec(
        String cacheGroup,
        @Nullable List<String> paths,
        @Nullable PathsFrom pathsFrom,
        @Nullable List<String> exclude,
        @Nullable String claim,
        @Nullable String fromGroup,
        @Nullable String pin,
        @Nullable String checkInterval,
        boolean allowPartial,
        int concurrency,
        int downloadLimit,
        int priority,
        boolean suspend,
        @Nullable String schedule,
        @Nullable String timeZone,
        @Nullable Integer ttlSecondsAfterFinished,
        @Nullable Nodes nodes) {
      this(
          cacheGroup,
          paths,
          pathsFrom,
          exclude,
          claim,
          fromGroup,
          pin,
          checkInterval,
          allowPartial,
          concurrency,
          downloadLimit,
          priority,
          suspend,
          schedule,
          timeZone,
          ttlSecondsAfterFinished,
          nodes,
          null,
          null);
    }

    /** Creates a spec that warms only the group. */
    public Spec(
        String cacheGroup,
        @Nullable List<String> paths,
        @Nullable PathsFrom pathsFrom,
        @Nullable List<String> exclude,
        @Nullable String claim,
        @Nullable String fromGroup,
        @Nullable String pin,
        @Nullable String checkInterval,
        boolean allowPartial,
        int concurrency,
        int downloadLimit,
        int priority,
        boolean suspend,
        @Nullable String schedule,
        @Nullable String timeZone,
        @Nullable Integer ttlSecondsAfterFinished) {
      this(
          cacheGroup,
          paths,
          pathsFrom,
          exclude,
          claim,
          fromGroup,
          pin,
          checkInterval,
          allowPartial,
          concurrency,
          downloadLimit,
          priority,
          suspend,
          schedule,
          timeZone,
          ttlSecondsAfterFinished,
          null);
    }
  }

  /** The nodes whose local caches are warmed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Nodes(
      @JsonPropertyDescription(
              "Only nodes that have these labels are warmed. The default is all nodes.")
          @Nullable Map<String, String> nodeSelector,
      @JsonPropertyDescription(
              "The tolerations of the pods that warm the nodes. A node with a taint that they do"
                  + " not tolerate is skipped.")
          @Nullable List<Toleration> tolerations,
      @Default("32")
          @Min(1)
          @Max(1000)
          @JsonPropertyDescription("How many nodes are warmed at once.")
          int parallelism) {}

  /** A key of a ConfigMap in this namespace. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record PathsFrom(
      @JsonPropertyDescription("The name of a ConfigMap in this namespace.")
          @Required
          @Size(min = 1, max = 253)
          String configMap,
      @JsonPropertyDescription("The key that holds the list.") @Required @Size(min = 1, max = 253)
          String key) {}

  /** The state of the warm-up when it was last observed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      @JsonPropertyDescription(Api.OBSERVED_GENERATION) long observedGeneration,
      @JsonPropertyDescription(
              "Complete is true if every block was on the disks of the members that own it, and of"
                  + " the selected nodes, when the warm-up ended. Failed is true if it ended in any"
                  + " other way. Resident is true if the last check found all pinned data in the"
                  + " group. With spec.nodes, GroupComplete appears once the group is warm, and"
                  + " NodesReady is true while all selected nodes have the data. Ready repeats"
                  + " Complete, for tools that wait for it. Stalled appears while an error keeps"
                  + " the operator from continuing.")
          List<Condition> conditions,
      @JsonPropertyDescription(
              "One of Pending, Suspended, Queued, Planning, Warming, Verifying, WarmingNodes,"
                  + " Complete and Failed.")
          String phase,
      @JsonPropertyDescription("The number of files to warm.") long files,
      @JsonPropertyDescription("The total size of the files to warm.") long bytesTotal,
      @JsonPropertyDescription(
              "The number of bytes fetched so far. After the end, it is the number of bytes that"
                  + " were found in the cache.")
          long bytesDone,
      @JsonPropertyDescription("bytesDone as a percentage of bytesTotal, rounded down.")
          String progress,
      @JsonPropertyDescription("bytesTotal in a readable unit.") String size,
      @JsonPropertyDescription("The recent rate of the warm-up.") long bytesPerSecond,
      @JsonPropertyDescription("An estimate of the seconds until the warm-up is complete.")
          @Nullable Long secondsLeft,
      @JsonPropertyDescription("The first 20 files that could not be warmed.")
          List<String> failures,
      @JsonPropertyDescription("The percentage of the data that the last check found in the cache.")
          @Nullable String resident,
      @JsonPropertyDescription("The deadline of the pin that the members were last given.")
          @Nullable String pinnedUntil,
      @JsonPropertyDescription(
              "The operator's record of the Jobs that it runs for warm-ups and repairs.")
          Runs runs,
      @JsonPropertyDescription("The state of the nodes that spec.nodes selects.")
          @Nullable NodesStatus nodes,
      @JsonPropertyDescription(
              "With another namespace's group, what the pin or the running Job uses of this"
                  + " namespace's grants.")
          @Nullable GrantUsage grantUsage)
      implements Observed {
    /** Creates the status of a warm-up of a group in its own namespace. */
    public Status(
        long observedGeneration,
        List<Condition> conditions,
        String phase,
        long files,
        long bytesTotal,
        long bytesDone,
        String progress,
        String size,
        long bytesPerSecond,
        @Nullable Long secondsLeft,
        List<String> failures,
        @Nullable String resident,
        @Nullable String pinnedUntil,
        Runs runs,
        @Nullable NodesStatus nodes) {
      this(
          observedGeneration,
          conditions,
          phase,
          files,
          bytesTotal,
          bytesDone,
          progress,
          size,
          bytesPerSecond,
          secondsLeft,
          failures,
          resident,
          pinnedUntil,
          runs,
          nodes,
          null);
    }

    /** Creates the status of a warm-up that has no nodes. */
    public Status(
        long observedGeneration,
        List<Condition> conditions,
        String phase,
        long files,
        long bytesTotal,
        long bytesDone,
        String progress,
        String size,
        long bytesPerSecond,
        @Nullable Long secondsLeft,
        List<String> failures,
        @Nullable String resident,
        @Nullable String pinnedUntil,
        Runs runs) {
      this(
          observedGeneration,
          conditions,
          phase,
          files,
          bytesTotal,
          bytesDone,
          progress,
          size,
          bytesPerSecond,
          secondsLeft,
          failures,
          resident,
          pinnedUntil,
          runs,
          null);
    }
  }

  /** What a tenant's WarmupJob uses of its namespace's grants. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record GrantUsage(
      @JsonPropertyDescription(
              "The size of the pinned blocks, which counts towards the namespace's maxPinnedSize.")
          long pinnedBytes,
      @JsonPropertyDescription(
              "Whether a Job may have pinned blocks that pinnedBytes does not count yet.")
          boolean pinning,
      @JsonPropertyDescription("The granted directories that hold the data.") List<String> paths,
      @JsonPropertyDescription("The granted Dataset that holds the data.")
          @Nullable String dataset) {
    public static final GrantUsage NONE = new GrantUsage(0, false, List.of(), null);

    public GrantUsage {
      paths = Objects.requireNonNullElse(paths, List.of());
    }
  }

  /** The state of all selected nodes. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record NodesStatus(
      @JsonPropertyDescription(
              "How many of the nodes that are not skipped have the data, as in 3/4.")
          String progress,
      @JsonPropertyDescription(
              "The time at which all nodes first had the data of the latest warm-up.")
          @Nullable String completionTime,
      @JsonPropertyDescription("The sequence number of the latest Job for a node.") int lastRun,
      @JsonPropertyDescription("The selected nodes, sorted by name.") List<NodeStatus> items) {}

  /** The state of one node. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record NodeStatus(
      @JsonPropertyDescription("The node's name.") String name,
      @JsonPropertyDescription(
              "The node's UID, which tells it from an earlier node of the same name.")
          String uid,
      @JsonPropertyDescription("One of Pending, Warming, Complete, Failed and Skipped.")
          String phase,
      @JsonPropertyDescription("The node's progress, or why it has failed or is skipped.")
          String message,
      @JsonPropertyDescription(
              "The sequence number of the node's Job that is due or running, if there is one.")
          @Nullable Integer run,
      @JsonPropertyDescription("The time at which the node's latest Job became due, or ended.")
          @Nullable String runTime,
      @JsonPropertyDescription("The deadline until which the node's pin is being renewed.")
          @Nullable String pinnedUntil) {}

  /** The operator's record of the Jobs that it runs. Times are in RFC 3339 format. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Runs(
      @JsonPropertyDescription("The sequence number of the latest Job.") int number,
      @JsonPropertyDescription(
              "The kind of Job that is due or running: Warm or Repair. It is absent if there is"
                  + " none.")
          @Nullable String active,
      @JsonPropertyDescription("The group's status.membership when the latest Job began.")
          String membership,
      @JsonPropertyDescription("The time at which the latest warm-up became due.") String startTime,
      @JsonPropertyDescription("The time at which the latest Job ended.") @Nullable String endTime,
      @JsonPropertyDescription("The time at which a warm-up last completed.")
          @Nullable String completionTime) {}
}
