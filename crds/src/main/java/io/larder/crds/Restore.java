package io.larder.crds;

import com.fasterxml.jackson.annotation.JsonClassDescription;
import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonPropertyDescription;
import io.fabric8.crd.generator.annotation.AdditionalPrinterColumn;
import io.fabric8.generator.annotation.Default;
import io.fabric8.generator.annotation.Pattern;
import io.fabric8.generator.annotation.Required;
import io.fabric8.generator.annotation.Size;
import io.fabric8.generator.annotation.ValidationRule;
import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.Namespaced;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.model.annotation.Categories;
import io.fabric8.kubernetes.model.annotation.Group;
import io.fabric8.kubernetes.model.annotation.ShortNames;
import io.fabric8.kubernetes.model.annotation.Version;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** One restore of a {@link FileSystem}'s volume, or of one of its directories, from a backup. */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@ShortNames("lrs")
@JsonClassDescription(
    "Restores a FileSystem's volume into an empty Redis, or one directory into the live volume,"
        + " from a backup of its metadata. It runs once.")
@AdditionalPrinterColumn(name = "Phase", jsonPath = ".status.phase")
@AdditionalPrinterColumn(name = "Backup", jsonPath = ".status.backup")
@AdditionalPrinterColumn(
    name = "Files",
    jsonPath = ".status.inodes",
    type = AdditionalPrinterColumn.Type.INTEGER)
@AdditionalPrinterColumn(
    name = "Damaged",
    jsonPath = ".status.damagedFiles",
    type = AdditionalPrinterColumn.Type.INTEGER)
@AdditionalPrinterColumn(
    name = "Age",
    jsonPath = Api.AGE_COLUMN,
    type = AdditionalPrinterColumn.Type.DATE)
@AdditionalPrinterColumn(name = "Message", jsonPath = Api.READY_COLUMN + ".message", priority = 1)
@ValidationRule(value = "has(self.spec)", message = "spec is required")
public final class Restore extends CustomResource<Restore.Spec, Restore.Status>
    implements Namespaced {
  /** What to restore. With neither a claim nor a path, it is the whole volume. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value =
          "self.fileSystem == oldSelf.fileSystem && self.replace == oldSelf.replace &&"
              + " has(self.backup) == has(oldSelf.backup) && (!has(self.backup) || self.backup =="
              + " oldSelf.backup) && has(self.time) == has(oldSelf.time) && (!has(self.time) ||"
              + " self.time == oldSelf.time) && has(self.claim) == has(oldSelf.claim) &&"
              + " (!has(self.claim) || self.claim == oldSelf.claim) && has(self.path) =="
              + " has(oldSelf.path) && (!has(self.path) || self.path == oldSelf.path)",
      message = "a Restore runs once, and what it restores cannot change; make a new one")
  @ValidationRule(
      value = "!has(self.backup) || !has(self.time)",
      message = "set backup or time, but not both")
  @ValidationRule(
      value = "!self.replace || has(self.claim) || has(self.path)",
      message =
          "replace needs a claim or a path; a whole volume is restored only into an empty Redis")
  public record Spec(
      @Required
          @Size(min = 1, max = 253)
          @JsonPropertyDescription("The name of the FileSystem, in this namespace.")
          String fileSystem,
      @Size(max = 100)
          @Pattern("^dump-[0-9]{4}-[0-9]{2}-[0-9]{2}-[0-9]{6}\\.json\\.gz$")
          @JsonPropertyDescription(
              "The name of a backup, from the FileSystem's status.backups. The default is the"
                  + " newest.")
          @Nullable String backup,
      @Size(max = 40)
          @Pattern("^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.]+(Z|[+-][0-9]{2}:[0-9]{2})$")
          @JsonPropertyDescription(
              "Use the last backup that was started by this time, such as 2026-01-02T03:00:00Z.")
          @Nullable String time,
      @Size(max = 317)
          @Pattern("^([a-z0-9-]+/)?[a-z0-9][a-z0-9.-]*$")
          @JsonPropertyDescription(
              "Restore only the directory of this claim of the FileSystem, given as NAMESPACE/NAME,"
                  + " or as a name in this namespace.")
          @Nullable String claim,
      @Size(max = 4096)
          @Pattern("^/[^\\x00]*$")
          @JsonPropertyDescription(
              "Restore only the directory that has this path in the backup. It goes into the claim"
                  + " if there is one, and otherwise to the same path.")
          @Nullable String path,
      @Default("false")
          @JsonPropertyDescription(
              "Delete what the destination holds now, and put the restored files in its place."
                  + " Otherwise they go into a new subdirectory, unless the destination is empty.")
          boolean replace,
      @JsonPropertyDescription(
              "Settings for the pod that restores. Its default resources are a request of 100m CPU"
                  + " and 256Mi of memory, and a limit of 2Gi. A change applies until that pod has"
                  + " started.")
          @Nullable PodSettings pod) {}

  /** The state of the restore when it was last observed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      @JsonPropertyDescription(Api.OBSERVED_GENERATION) long observedGeneration,
      @JsonPropertyDescription(
              "Ready is true when the restore is complete. Incomplete appears if files are damaged"
                  + " or claims are lost.")
          List<Condition> conditions,
      @JsonPropertyDescription(
              "One of Pending, Running, Completed and Failed. The last two are final.")
          String phase,
      @JsonPropertyDescription("The name of the backup that was chosen.") @Nullable String backup,
      @JsonPropertyDescription("The directory of the volume that has the restored files.")
          @Nullable String destination,
      @JsonPropertyDescription("The number of restored files, directories and links.")
          @Nullable Long inodes,
      @JsonPropertyDescription("The total size of the restored files.") @Nullable Long bytes,
      @JsonPropertyDescription(
              "The number of files whose data is not in the bucket as it was. A restored directory"
                  + " lacks them.")
          @Nullable Long damagedFiles,
      @JsonPropertyDescription(
              "Up to 50 of those files, each with the cause. The Job's log has all.")
          @Nullable List<String> damage,
      @JsonPropertyDescription(
              "Up to 100 claims whose directories the restored volume does not have, because they"
                  + " are newer than the backup.")
          @Nullable List<String> lostClaims,
      @JsonPropertyDescription(
              "Up to 100 claims that were expanded after the backup, and whose quotas the operator"
                  + " has raised again.")
          @Nullable List<String> expandedClaims,
      @JsonPropertyDescription(
              "Up to 100 restored directories of claims that no longer have a PersistentVolume.")
          @Nullable List<String> orphanedDirectories,
      @JsonPropertyDescription("The time at which the restore ended.")
          @Nullable String completionTime)
      implements Observed {}

  public boolean restoresWholeVolume() {
    return getSpec().claim() == null && getSpec().path() == null;
  }
}
