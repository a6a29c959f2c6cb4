package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.storage.CSIDriver;
import io.larder.crds.Api;
import io.larder.kubectl.api.ClusterReader;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** The pods of Larder's operator and controller. A list is absent if it was not looked at. */
public record ControlPlane(
    String namespace, Optional<List<Pod>> operators, Optional<List<Pod>> controllers) {
  static ControlPlane read(ClusterReader reader, String namespace) {
    return new ControlPlane(
        namespace,
        reader.list(Pod.class, namespace, selector("operator"), ""),
        reader.list(Pod.class, namespace, selector("controller"), ""));
  }

  /** The label selector for the pods of one of Larder's components. */
  static String selector(String component) {
    return "app.kubernetes.io/name=larder," + Api.COMPONENT_LABEL + "=" + component;
  }

  /** Finds Larder's namespace, which the chart and Helm both note on the CSIDriver. */
  public static String findNamespace(ClusterReader reader) {
    Map<String, String> annotations =
        reader
            .quietly()
            .get(CSIDriver.class, ClusterReader.ANYWHERE, Api.DRIVER)
            .found()
            .map(driver -> driver.getMetadata().getAnnotations())
            .orElse(Map.of());
    return annotations.getOrDefault(
        Api.GROUP + "/namespace",
        annotations.getOrDefault("meta.helm.sh/release-namespace", "larder"));
  }
}
