package io.larder.crds;

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonPropertyDescription;
import io.fabric8.generator.annotation.Max;
import io.fabric8.generator.annotation.Min;
import io.fabric8.generator.annotation.Pattern;
import io.fabric8.generator.annotation.Required;
import io.fabric8.generator.annotation.Size;
import io.fabric8.generator.annotation.ValidationRule;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** What the owner of a FileSystem lets other namespaces do. {@link Permissions} evaluates it. */
@JsonIgnoreProperties(ignoreUnknown = true)
@JsonInclude(JsonInclude.Include.NON_NULL)
@ValidationRule(
    value = "has(self.read) || has(self.write) || has(self.datasets) || has(self.warmup)",
    message = "set read, write, datasets or warmup")
public record Grant(
    @Required
        @Size(min = 1, max = 1000)
        @JsonPropertyDescription("The namespaces that get this grant. * stands for all of them.")
        List<String> namespaces,
    @Size(max = 100)
        @JsonPropertyDescription(
            "The directories that they may read, with everything below. ${namespace} in a path"
                + " stands for each namespace's own name.")
        @Nullable List<String> read,
    @Size(max = 100)
        @JsonPropertyDescription("The directories that they may read and write, in the same form.")
        @Nullable List<String> write,
    @Size(max = 100)
        @JsonPropertyDescription(
            "The Datasets of this FileSystem that they may read. A name may end with *, which"
                + " stands for any text.")
        @Nullable List<String> datasets,
    @JsonPropertyDescription("The limits for the WarmupJobs of each of these namespaces.")
        @Nullable WarmupLimits warmup) {

  /** The limits for one namespace's warm-ups. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record WarmupLimits(
      @Size(max = 20)
          @Pattern("^0$|" + Api.SIZE_PATTERN)
          @JsonPropertyDescription(
              "How much data the namespace may keep pinned, as in 500Gi. With '0' it may pin"
                  + " nothing. The default is no limit.")
          @Nullable String maxPinnedSize,
      @Min(-10_000)
          @Max(10_000)
          @JsonPropertyDescription("The highest priority that it may use. The default is no limit.")
          @Nullable Integer maxPriority,
      @JsonPropertyDescription(
              "Settings for the pods that warm a group for the namespace. They run in the"
                  + " FileSystem's namespace.")
          @Nullable PodSettings pod) {}
}
