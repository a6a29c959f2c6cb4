package io.larder.operator.revision;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.DownwardAPIVolumeFile;
import io.fabric8.kubernetes.api.model.DownwardAPIVolumeSource;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.EnvVarSourceBuilder;
import io.fabric8.kubernetes.api.model.ObjectFieldSelector;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Volume;
import io.fabric8.kubernetes.api.model.VolumeBuilder;
import io.larder.base.LogSettingsWatcher;
import io.larder.base.LogSetup;
import io.larder.crds.Api;
import io.larder.crds.PodDefaults;
import java.util.ArrayList;
import java.util.Map;

/**
 * Moves a pod's log level and format from its variables into annotations, which can change while it
 * runs. The process starts with them as variables, and then follows them as files.
 */
public final class LogSettings {
  private static final String VOLUME = "log-settings";
  private static final String PATH = "/etc/larder/log-settings";
  private static final Map<String, String> ANNOTATIONS =
      Map.of(
          LogSetup.LEVEL_VARIABLE,
          Api.GROUP + "/log-level",
          LogSetup.FORMAT_VARIABLE,
          Api.GROUP + "/log-format");

  private LogSettings() {}

  /**
   * Returns a copy of the template. A setting that a user takes from a ConfigMap stays as it is.
   */
  public static PodTemplateSpec moveToAnnotations(PodTemplateSpec template) {
    PodTemplateSpec pod = template.edit().build();
    Container container = pod.getSpec().getContainers().getFirst();
    var files = new ArrayList<DownwardAPIVolumeFile>();
    for (EnvVar variable : container.getEnv()) {
      String annotation = ANNOTATIONS.get(variable.getName());
      if (annotation != null && variable.getValue() != null) {
        var field = new ObjectFieldSelector("v1", "metadata.annotations['" + annotation + "']");
        pod.getMetadata().getAnnotations().put(annotation, variable.getValue());
        variable.setValue(null);
        variable.setValueFrom(new EnvVarSourceBuilder().withFieldRef(field).build());
        files.add(new DownwardAPIVolumeFile(field, null, variable.getName(), null));
      }
    }
    if (!files.isEmpty()) {
      pod.getSpec()
          .getVolumes()
          .add(
              new VolumeBuilder()
                  .withName(VOLUME)
                  .withDownwardAPI(new DownwardAPIVolumeSource(null, files))
                  .build());
      container.getVolumeMounts().add(PodDefaults.mount(VOLUME, PATH));
      container.getEnv().add(new EnvVar(LogSettingsWatcher.DIRECTORY_VARIABLE, PATH, null));
    }
    return pod;
  }

  static boolean isPart(EnvVar variable) {
    return variable.getName().startsWith("LARDER_LOG_");
  }

  static boolean isPart(Volume volume) {
    return VOLUME.equals(volume.getName());
  }
}
