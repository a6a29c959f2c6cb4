package io.larder.operator.revision;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Volume;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.crds.Api;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Stream;

/**
 * What a pod was asked to run with. A template has it as JSON in an annotation, which its pods
 * inherit and which is rewritten when one of them is patched, so the names of the components are a
 * format. A pod's own spec cannot be compared with a template, because admission changes it.
 *
 * @param spec the {@link TemplateDigest} of the settings that need a new pod
 * @param pull a digest of the settings for pulling the image
 * @param template a digest of the whole spec
 * @param metadata a digest of the labels and annotations that can be patched
 * @param labels the keys of those labels, so that one can be removed again
 * @param annotations the keys of those annotations
 * @param hostPaths the directories of the node that the pod uses, by the names of their volumes
 * @param source a digest of what the resource's owner has chosen, as opposed to the chart
 */
public record PodRevision(
    int version,
    String spec,
    String image,
    String pull,
    String template,
    String metadata,
    List<String> labels,
    List<String> annotations,
    Map<String, String> hostPaths,
    String source) {
  static final String ANNOTATION = Api.GROUP + "/revision";

  private static final int VERSION = 1;

  public PodRevision {
    Stream.of(spec, image, pull, template, metadata, labels, annotations, hostPaths, source)
        .forEach(Objects::requireNonNull);
  }

  /**
   * Returns a copy of the template that carries its revision.
   *
   * @param source what the resource's owner has chosen
   */
  public static PodTemplateSpec addTo(
      PodTemplateSpec template, boolean isDaemonSet, Object source) {
    return template
        .edit()
        .editMetadata()
        .addToAnnotations(
            ANNOTATION, Json.write(of(template, isDaemonSet, TemplateDigest.ofValue(source))))
        .endMetadata()
        .build();
  }

  static PodRevision of(PodTemplateSpec template, boolean isDaemonSet, String source) {
    PodSpec pod = template.getSpec();
    Container container = pod.getContainers().getFirst();
    Map<String, String> labels = TemplateDigest.patchable(template.getMetadata().getLabels());
    Map<String, String> annotations =
        TemplateDigest.patchable(template.getMetadata().getAnnotations());
    var hostPaths = new TreeMap<String, String>();
    for (Volume volume : pod.getVolumes()) {
      if (volume.getHostPath() != null) {
        hostPaths.put(volume.getName(), volume.getHostPath().getPath());
      }
    }
    return new PodRevision(
        VERSION,
        TemplateDigest.of(template, isDaemonSet),
        container.getImage(),
        TemplateDigest.ofValue(
            Arrays.asList(container.getImagePullPolicy(), pod.getImagePullSecrets())),
        TemplateDigest.ofValue(pod),
        TemplateDigest.ofValue(List.of(labels.toString(), annotations.toString())),
        List.copyOf(labels.keySet()),
        List.copyOf(annotations.keySet()),
        hostPaths,
        source);
  }

  /** Reads the revision of a pod or a template. One that cannot be understood counts as absent. */
  public static Optional<PodRevision> in(ObjectMeta metadata) {
    try {
      return Optional.ofNullable(metadata.getAnnotations().get(ANNOTATION))
          .map(text -> Json.read(text, PodRevision.class, ANNOTATION))
          .filter(revision -> revision.version == VERSION);
    } catch (LarderException _) {
      return Optional.empty();
    }
  }

  /** Returns this revision for a pod whose labels and annotations nobody has recorded. */
  PodRevision withUnknownMetadata() {
    return new PodRevision(
        version, spec, image, pull, template, "", List.of(), List.of(), hostPaths, source);
  }

  /** Returns the revision of this pod once it has another's labels and annotations. */
  PodRevision withMetadataOf(PodRevision other) {
    return new PodRevision(
        version,
        spec,
        image,
        pull,
        template,
        other.metadata,
        other.labels,
        other.annotations,
        hostPaths,
        source);
  }

  /** Returns the revision of this pod once it has all that can be patched in from another. */
  PodRevision patchedTo(PodRevision other) {
    return new PodRevision(
        version,
        spec,
        other.image,
        pull,
        template,
        other.metadata,
        other.labels,
        other.annotations,
        hostPaths,
        other.source);
  }
}
