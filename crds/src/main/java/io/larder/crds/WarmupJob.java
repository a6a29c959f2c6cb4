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
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.model.annotation.Categories;
import io.fabric8.kubernetes.model.annotation.Group;
import io.fabric8.kubernetes.model.annotation.Version;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Brings paths into a {@link CacheGroup}, once. */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@JsonClassDescription("Brings paths into a CacheGroup, once.")
@AdditionalPrinterColumn(name = "Group", jsonPath = ".spec.cacheGroup")
@AdditionalPrinterColumn(name = "Phase", jsonPath = ".status.phase")
@AdditionalPrinterColumn(name = "Progress", jsonPath = ".status.progress")
@AdditionalPrinterColumn(name = "Size", jsonPath = ".status.size")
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

  /** What the user asks for. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value = "self.cacheGroup == oldSelf.cacheGroup && self.paths == oldSelf.paths",
      message = "cacheGroup and paths cannot change; make a new WarmupJob")
  @ValidationRule(
      value = "self.paths.all(path, path != '')",
      message = "a path is empty; the whole volume is /")
  public record Spec(
      @Required
          @Size(min = 1, max = 253)
          @JsonPropertyDescription("A CacheGroup in this namespace.")
          String cacheGroup,
      @Required
          @Size(min = 1, max = 1000)
          @JsonPropertyDescription("Files or directories, from the top of the volume.")
          List<String> paths,
      @Pattern("^([0-9]+(\\.[0-9]+)?[smhd])+$")
          @JsonPropertyDescription(
              "How long the data should stay, such as 72h. It is not enforced, and the condition"
                  + " Pinned says so.")
          @Nullable String pin,
      @Default("32")
          @Min(1)
          @Max(1024)
          @JsonPropertyDescription("How many blocks the group fetches at once.")
          int concurrency) {}

  /** What was last observed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      long observedGeneration,
      @JsonPropertyDescription(
              "Complete: at the end, every block was on its owner's disk. Failed: the job ended"
                  + " otherwise.")
          List<Condition> conditions,
      @JsonPropertyDescription("Pending, Planning, Warming, Verifying, Complete or Failed.")
          String phase,
      long files,
      long bytesTotal,
      @JsonPropertyDescription(
              "Bytes fetched so far; at the end, those that were found in the cache.")
          long bytesDone,
      @JsonPropertyDescription("bytesDone in percent, rounded down.") String progress,
      @JsonPropertyDescription("bytesTotal, for people.") String size)
      implements Observed {}
}
