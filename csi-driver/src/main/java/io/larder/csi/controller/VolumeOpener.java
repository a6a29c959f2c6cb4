package io.larder.csi.controller;

import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.grpc.Status;
import io.larder.backend.volume.Volume;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.csi.volume.ResourceLookup;

/** Opens the volumes of FileSystems directly, with no mount. */
record VolumeOpener(Environment env, ResourceLookup resources) {
  /** Short enough that an operation fails before the sidecars give up on the call. */
  private static final Options TIMEOUTS =
      Options.NONE
          .with(Settings.OUTAGE_TIMEOUT, "20s")
          .with(Settings.GET_TIMEOUT, "10s")
          .with(Settings.PUT_TIMEOUT, "10s");

  /**
   * Fails unless a claim's directory or a snapshot may be added to the FileSystem.
   *
   * @param ifReadOnly says what follows if it is {@code readOnly}
   */
  static void requireOpenToAdditions(FileSystem fileSystem, String ifReadOnly) {
    if (fileSystem.isMarkedForDeletion()
        || fileSystem.getSpec().readOnly()
        || fileSystem.uuid().isEmpty()) {
      throw Status.FAILED_PRECONDITION
          .withDescription(
              "the FileSystem "
                  + Cache.metaNamespaceKeyFunc(fileSystem)
                  + (fileSystem.isMarkedForDeletion()
                      ? " is being deleted"
                      : fileSystem.getSpec().readOnly()
                          ? " is readOnly, so " + ifReadOnly
                          : " is not ready yet"))
          .asRuntimeException();
    }
  }

  Volume openForWriting(FileSystem fileSystem) {
    if (fileSystem.getSpec().readOnly()) {
      throw new LarderException(
          Reason.READ_ONLY,
          "the FileSystem " + Cache.metaNamespaceKeyFunc(fileSystem) + " is readOnly");
    }
    return open(fileSystem);
  }

  Volume open(FileSystem fileSystem) {
    Volume volume =
        Volume.open(env, fileSystem.access(resources.client(), resources.installation()), TIMEOUTS);
    if (fileSystem.uuid().filter(uuid -> !uuid.equals(volume.uuid())).isPresent()) {
      volume.close();
      throw new LarderException(
          Reason.WRONG_VOLUME,
          "Redis holds another volume than that of the FileSystem "
              + Cache.metaNamespaceKeyFunc(fileSystem));
    }
    return volume;
  }
}
