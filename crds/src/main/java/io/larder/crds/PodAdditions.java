package io.larder.crds;

import io.fabric8.kubernetes.api.model.ContainerBuilder;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Volume;
import io.fabric8.kubernetes.api.model.VolumeBuilder;
import io.larder.base.LarderException;
import io.larder.base.net.Trust;
import java.nio.file.Path;
import java.security.cert.Certificate;
import java.security.cert.CertificateEncodingException;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * What the administrator adds to the pods in which the operator and the node plugin run Larder.
 * Embedded servers get none of it, since they connect to nothing, and a change would restart them.
 *
 * <p>The CA bundle travels in an annotation, which the kubelet presents as a file. A ConfigMap
 * would need a copy in each tenant's namespace, and a change to it would not replace the pods,
 * whose processes read the bundle only once.
 *
 * @param identityLabels the labels with which a pod asks for its ServiceAccount's cloud identity
 * @param caBundle certificate authorities in PEM form, or empty
 */
public record PodAdditions(List<EnvVar> env, Map<String, String> identityLabels, String caBundle) {
  public static final PodAdditions NONE = new PodAdditions(List.of(), Map.of(), "");

  /** Where a container has the bundle. The chart uses the same path for its own pods. */
  static final Path CA_FILE = Path.of("/etc/larder/ca/ca.crt");

  private static final String CA_VARIABLE = "SSL_CERT_FILE";
  private static final String CA_VOLUME = "ca-bundle";
  private static final String CA_ANNOTATION = Api.GROUP + "/ca-bundle";

  /** Kubernetes allows 256 KiB for all of an object's annotations. */
  private static final int MAX_BUNDLE_CHARS = 240 * 1024;

  /** The chart leaves out what is empty. */
  public PodAdditions {
    env = Objects.requireNonNullElse(env, List.of());
    identityLabels = Objects.requireNonNullElse(identityLabels, Map.of());
    caBundle = Objects.requireNonNullElse(caBundle, "");
  }

  /**
   * Returns a copy with the authorities in this file. A company's bundle often repeats all the
   * public ones, which the image has already, so those are left out.
   */
  PodAdditions withAuthoritiesIn(Path file) {
    var known = List.<Certificate>of(Trust.of(Map.of(), "").manager().getAcceptedIssuers());
    String bundle =
        Trust.read(file, "the chart's value caBundle").stream()
            .distinct()
            .filter(authority -> !known.contains(authority))
            .map(PodAdditions::pem)
            .collect(Collectors.joining());
    if (bundle.length() > MAX_BUNDLE_CHARS) {
      throw LarderException.invalid(
          "the chart's value caBundle has more than 240 KiB of private authorities, which no pod"
              + " can carry");
    }
    return new PodAdditions(env, identityLabels, bundle);
  }

  private static String pem(Certificate authority) {
    try {
      return "-----BEGIN CERTIFICATE-----\n"
          + Base64.getMimeEncoder(64, new byte[] {'\n'}).encodeToString(authority.getEncoded())
          + "\n-----END CERTIFICATE-----\n";
    } catch (CertificateEncodingException e) {
      throw LarderException.system("encode a certificate", e);
    }
  }

  /** Returns the pod with the additions. A variable that its container sets already is kept. */
  PodTemplateSpec addTo(PodTemplateSpec pod, boolean hasIdentity) {
    var metadata = new ObjectMetaBuilder(pod.getMetadata());
    var spec = new PodSpecBuilder(pod.getSpec());
    var container = new ContainerBuilder(spec.buildFirstContainer());
    if (hasIdentity) {
      metadata.addToLabels(identityLabels);
    }
    if (!caBundle.isEmpty()) {
      metadata.addToAnnotations(CA_ANNOTATION, caBundle);
      spec.addToVolumes(caVolume());
      container.addToVolumeMounts(
          PodDefaults.mount(CA_VOLUME, String.valueOf(CA_FILE.getParent())));
      if (!container.hasMatchingEnv(variable -> CA_VARIABLE.equals(variable.getName()))) {
        container.addToEnv(new EnvVar(CA_VARIABLE, CA_FILE.toString(), null));
      }
    }
    // These go first, so that the variables of identity.env can refer to them as $(NAME).
    List<EnvVar> own = container.buildEnv();
    List<String> taken = own.stream().map(EnvVar::getName).toList();
    container.withEnv(
        Stream.concat(env.stream().filter(added -> !taken.contains(added.getName())), own.stream())
            .toList());
    return new PodTemplateSpec(
        metadata.build(), spec.setToContainers(0, container.build()).build());
  }

  private static Volume caVolume() {
    return new VolumeBuilder()
        .withName(CA_VOLUME)
        .withNewDownwardAPI()
        .addNewItem()
        .withPath(String.valueOf(CA_FILE.getFileName()))
        .withNewFieldRef("v1", "metadata.annotations['" + CA_ANNOTATION + "']")
        .endItem()
        .endDownwardAPI()
        .build();
  }
}
