package io.larder.crds;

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
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.model.annotation.Categories;
import io.fabric8.kubernetes.model.annotation.Group;
import io.fabric8.kubernetes.model.annotation.ShortNames;
import io.fabric8.kubernetes.model.annotation.Version;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** An immutable version of a directory, sealed into one image in a {@link FileSystem}. */
@Group(Api.GROUP)
@Version(Api.VERSION)
@Categories(Api.CATEGORY)
@ShortNames("lds")
@JsonClassDescription("An immutable version of a directory, sealed into one image in a FileSystem.")
@AdditionalPrinterColumn(name = "Phase", jsonPath = ".status.phase")
@AdditionalPrinterColumn(
    name = "Files",
    jsonPath = ".status.files",
    type = AdditionalPrinterColumn.Type.INTEGER)
@AdditionalPrinterColumn(name = "Size", jsonPath = ".status.size")
@AdditionalPrinterColumn(
    name = "Age",
    jsonPath = Api.AGE_COLUMN,
    type = AdditionalPrinterColumn.Type.DATE)
@AdditionalPrinterColumn(name = "Message", jsonPath = Api.READY_COLUMN + ".message", priority = 1)
@ValidationRule(value = "has(self.spec)", message = "spec is required")
@ValidationRule(
    value = "self.metadata.name.size() <= 200",
    message = "the name becomes part of a file's name: use at most 200 characters")
@ValidationRule(
    value = "!has(self.spec) || !has(self.spec.base) || self.spec.base != self.metadata.name",
    message = "base must be another Dataset")
public final class Dataset extends CustomResource<Dataset.Spec, Dataset.Status>
    implements Namespaced {
  /** The directory at the top of a volume that is reserved for images. A seal always skips it. */
  public static final String RESERVED_DIRECTORY = ".larder-images";

  private static final String PATH = "^/[^\\x00]*$";

  /** What to seal, and what becomes of the image. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value =
          "self.fileSystem == oldSelf.fileSystem && has(self.path) == has(oldSelf.path) &&"
              + " (!has(self.path) || self.path == oldSelf.path) && has(self.claim) =="
              + " has(oldSelf.claim) && (!has(self.claim) || self.claim == oldSelf.claim) &&"
              + " has(self.image) == has(oldSelf.image) && (!has(self.image) || self.image =="
              + " oldSelf.image) && has(self.base) == has(oldSelf.base) && (!has(self.base) ||"
              + " self.base == oldSelf.base)",
      message = "what is sealed cannot change; make a new Dataset, with this one as its base")
  @ValidationRule(
      value = "[has(self.path), has(self.claim), has(self.image)].filter(set, set).size() == 1",
      message = "set exactly one of path, claim and image")
  @ValidationRule(
      value = "!has(self.image) || !has(self.base)",
      message = "an existing image is not sealed again, so it can have no base")
  @ValidationRule(
      value = "!has(self.image) || self.deletionPolicy == 'Retain'",
      message = "a Dataset never deletes an image that it did not seal")
  public record Spec(
      @Required
          @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "The name of the FileSystem, in this namespace, that holds the source and the image.")
          String fileSystem,
      @Size(max = 4096)
          @Pattern(PATH)
          @JsonPropertyDescription(
              "The directory to seal, from the root of the volume. The path may not contain a"
                  + " symbolic link.")
          @Nullable String path,
      @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "A PersistentVolumeClaim of that FileSystem, in this namespace, whose directory is"
                  + " sealed.")
          @Nullable String claim,
      @Size(max = 4096)
          @Pattern(PATH)
          @JsonPropertyDescription(
              "The path of an existing image in the volume, which is used instead of sealing a new"
                  + " one. The Dataset never deletes it.")
          @Nullable String image,
      @Size(min = 1, max = 253)
          @JsonPropertyDescription(
              "An earlier Dataset of the same FileSystem, with which this one shares all unchanged"
                  + " data.")
          @Nullable String base,
      @Default("Retain")
          @JsonPropertyDescription(
              "What happens to the image when this Dataset is deleted. Retain leaves it in the"
                  + " volume, and Delete deletes it. It can be changed later.")
          DeletionPolicy deletionPolicy,
      @JsonPropertyDescription(
              "The resources of the pod that seals. The default is a request of 100m CPU and 512Mi"
                  + " of memory, and a limit of 2Gi. A change applies to the next Job.")
          @Nullable ResourceRequirements resources,
      @JsonPropertyDescription("Settings for the pod that seals. A change applies to the next Job.")
          @Nullable PodSettings pod) {
    /** Returns the settings for the pod that seals. */
    public PodSettings podSettings() {
      return PodSettings.ofFields(null, resources, null).overriddenBy(pod);
    }
  }

  /** What happens to the image when its Dataset is deleted. */
  public enum DeletionPolicy {
    @JsonProperty("Retain")
    RETAIN,
    @JsonProperty("Delete")
    DELETE
  }

  /** The state of the data set when it was last observed. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Status(
      @JsonPropertyDescription(Api.OBSERVED_GENERATION) long observedGeneration,
      @JsonPropertyDescription(
              "Ready is true when the image is in the volume. InUse names what a deletion is"
                  + " waiting for. Stalled appears while an error keeps the operator from checking"
                  + " or deleting the image.")
          List<Condition> conditions,
      @JsonPropertyDescription("One of Pending, Sealing, Ready, Failed and Lost.") String phase,
      @JsonPropertyDescription("The directory that is sealed. It appears when the seal starts.")
          @Nullable String source,
      @JsonPropertyDescription(
              "The path of the image in the volume. It appears once the image is complete.")
          @Nullable String image,
      @JsonPropertyDescription("The number of regular files.") @Nullable Long files,
      @JsonPropertyDescription("The total size of the files.") @Nullable Long bytes,
      @JsonPropertyDescription("bytes in a readable unit.") @Nullable String size,
      @JsonPropertyDescription(
              "A digest of all names and contents. Equal trees have equal digests.")
          @Nullable String digest,
      @JsonPropertyDescription("The time at which the image was sealed.") @Nullable String sealTime)
      implements Observed {}

  /** Returns the path of the image if it was ever complete, even if it has since been lost. */
  public Optional<String> sealedImage() {
    return Optional.ofNullable(getStatus()).map(Status::image);
  }

  /**
   * Returns the path of the image for a reader.
   *
   * @throws LarderException if the Dataset is not ready, or belongs to another FileSystem
   */
  public String readyImage(String fileSystem) {
    String subject = "the Dataset " + getMetadata().getNamespace() + "/" + getMetadata().getName();
    if (!getSpec().fileSystem().equals(fileSystem)) {
      throw LarderException.invalid(subject + " is not of the FileSystem '" + fileSystem + "'");
    }
    String cause =
        Optional.ofNullable(getStatus())
            .flatMap(status -> status.condition("Ready"))
            .map(ready -> ": " + ready.getMessage())
            .orElse("");
    return sealedImage()
        .filter(_ -> getStatus().is("Ready"))
        .orElseThrow(
            () -> new LarderException(Reason.NO_SUCH_ENTRY, subject + " is not ready" + cause));
  }
}
