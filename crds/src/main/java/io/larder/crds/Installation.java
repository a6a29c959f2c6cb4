package io.larder.crds;

import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.base.LarderException;
import io.larder.config.Consent;
import io.larder.config.MonitorSettings;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * The chart's values that Larder's processes need. The chart passes them to each process as JSON,
 * so the names of the components are a format.
 *
 * @param namespace the namespace in which Larder is installed
 * @param namespaces the namespaces whose resources Larder serves; empty for all namespaces
 * @param podSettings the settings for each kind of pod, by the name of its section in the values
 */
public record Installation(
    String namespace,
    List<String> namespaces,
    PodDefaults pods,
    Nodes node,
    MountPods mountPods,
    Embedded embedded,
    Consents consent,
    PodAdditions additions,
    Platform platform,
    Map<String, PodSettings> podSettings) {
  /** The port on which each process serves its health checks and its metrics. */
  public static final int HTTP_PORT = MonitorSettings.PORT;

  public Installation {
    additions = Objects.requireNonNullElse(additions, PodAdditions.NONE);
    platform = Objects.requireNonNullElse(platform, Platform.ANY);
    podSettings = Objects.requireNonNullElse(podSettings, Map.of());
  }

  /** Creates the values of a chart that adds nothing to pods. */
  public Installation(
      String namespace,
      List<String> namespaces,
      PodDefaults pods,
      Nodes node,
      MountPods mountPods,
      Embedded embedded,
      Consents consent) {
    this(
        namespace,
        namespaces,
        pods,
        node,
        mountPods,
        embedded,
        consent,
        PodAdditions.NONE,
        Platform.ANY,
        Map.of());
  }

  /**
   * The settings of nodes. The directories have the same paths in the node plugin as on the node.
   *
   * @param kernelMounts whether the kernel may mount the resident image of a Dataset
   */
  public record Nodes(
      String kubeletDir,
      String cacheDir,
      List<String> cacheDisks,
      String priorityClassName,
      boolean kernelMounts) {
    /** Creates the settings of nodes whose kernels mount no images. */
    public Nodes(
        String kubeletDir, String cacheDir, List<String> cacheDisks, String priorityClassName) {
      this(kubeletDir, cacheDir, cacheDisks, priorityClassName, false);
    }
  }

  /** The defaults for mount pods, which a StorageClass can override. */
  public record MountPods(ResourceRequirements resources, List<EnvVar> env) {}

  /** The images and resources of the servers that the operator runs for a FileSystem. */
  public record Embedded(String pullPolicy, Server redis, Server store) {}

  /** The container of one embedded server. */
  public record Server(String image, String command, ResourceRequirements resources) {}

  /**
   * What the administrator allows beyond a tenant's own credentials.
   *
   * @param ambientCredentials the namespaces that may use Larder's own cloud identity
   * @param directoryStores for each namespace, the directories in which its volumes may keep blocks
   */
  public record Consents(
      List<String> ambientCredentials, Map<String, List<String>> directoryStores) {}

  public static Installation fromEnvironment() {
    Installation values = parse(setting("LARDER_INSTALLATION"));
    return Files.exists(PodAdditions.CA_FILE) ? values.withCaBundle(PodAdditions.CA_FILE) : values;
  }

  /**
   * Returns a copy with the chart's CA bundle, which comes as a file, being too large for a
   * variable.
   */
  public Installation withCaBundle(Path file) {
    return new Installation(
        namespace,
        namespaces,
        pods,
        node,
        mountPods,
        embedded,
        consent,
        additions.withAuthoritiesIn(file),
        platform,
        podSettings);
  }

  public static Installation parse(String json) {
    return new KubernetesSerialization().unmarshal(json, Installation.class);
  }

  /** Returns an environment variable that the chart sets, and fails if it is missing. */
  public static String setting(String name) {
    String value = System.getenv(name);
    if (value == null) {
      throw LarderException.invalid("the variable " + name + " is not set");
    }
    return value;
  }

  public boolean serves(String namespace) {
    return namespaces.isEmpty() || namespaces.contains(namespace);
  }

  public Consent consentFor(String namespace) {
    return new Consent(
        consent.ambientCredentials().contains(namespace),
        consent.directoryStores().getOrDefault(namespace, List.of()));
  }

  /**
   * Mounts into a pod the directories in which the volumes of this namespace may keep their blocks.
   */
  public PodSpecBuilder withDirectoryStores(PodSpecBuilder pod, String namespace) {
    List<String> directories = consentFor(namespace).directories();
    for (int i = 0; i < directories.size(); i++) {
      pod.addNewVolume()
          .withName("store-" + i)
          .withNewHostPath(directories.get(i), "Directory")
          .endVolume()
          .editFirstContainer()
          .addToVolumeMounts(PodDefaults.mount("store-" + i, directories.get(i)))
          .endContainer();
    }
    return pod;
  }

  /** Completes a pod for which no resource has settings. */
  public PodTemplateSpec template(String tenant, ObjectMeta metadata, PodSpec pod) {
    return template(tenant, metadata, pod, null);
  }

  /**
   * Completes a pod that runs Larder for a resource of the namespace {@code tenant}, with the
   * chart's settings, the resource's settings and the {@link PodAdditions}.
   */
  public PodTemplateSpec template(
      String tenant, ObjectMeta metadata, PodSpec pod, @Nullable PodSettings settings) {
    return additions.addTo(
        templateWithoutAdditions(metadata, pod, settings),
        pod.getServiceAccountName() != null && consentFor(tenant).ambientCredentials());
  }

  /** Completes a pod with the chart's settings for its component, and with its resource's. */
  public PodTemplateSpec templateWithoutAdditions(
      ObjectMeta metadata, PodSpec pod, @Nullable PodSettings settings) {
    String section =
        switch (metadata.getLabels().getOrDefault(Api.COMPONENT_LABEL, "")) {
          case "cache-server" -> "cacheServers";
          case "warmup", "seal" -> "jobs";
          case "embedded" -> "embedded";
          default -> "mountPods";
        };
    var template = new PodTemplateSpec(metadata.edit().build(), pod.edit().build());
    PodDefaults.SETTINGS
        .overriddenBy(podSettings.get(section))
        .overriddenBy(settings)
        .applyTo(template);
    platform.applyTo(template.getSpec());
    return template;
  }
}
