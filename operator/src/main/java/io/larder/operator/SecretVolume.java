package io.larder.operator;

import io.fabric8.kubernetes.api.model.Volume;
import io.fabric8.kubernetes.api.model.VolumeBuilder;
import io.fabric8.kubernetes.api.model.VolumeMount;
import io.fabric8.kubernetes.api.model.VolumeMountBuilder;
import io.larder.crds.FileSystem;

/** Shows a FileSystem's Secret to a pod as files, so that no value is in its spec or arguments. */
final class SecretVolume {
  private static final String NAME = "secret";
  private static final String PATH = "/etc/larder/secret";

  static final String FLAG = "--secret-dir=" + PATH;

  private SecretVolume() {}

  static VolumeMount mount() {
    return new VolumeMountBuilder().withName(NAME).withMountPath(PATH).withReadOnly(true).build();
  }

  static Volume of(FileSystem fileSystem) {
    return new VolumeBuilder()
        .withName(NAME)
        .withNewSecret()
        .withSecretName(fileSystem.getSpec().secretRef().name())
        .withDefaultMode(0440)
        .endSecret()
        .build();
  }
}
