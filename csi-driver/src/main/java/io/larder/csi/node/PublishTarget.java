package io.larder.csi.node;

import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.csi.volume.VolumeParameters;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.concurrent.CompletableFuture;

/**
 * One volume, as it is to be shown to one pod.
 *
 * @param own empty for the whole mount
 * @param group the pod's {@code fsGroup}, if it has one and may write
 */
record PublishTarget(Path target, Optional<VolumeParameters.Own> own, OptionalInt group) {
  private static final Duration LOOKUP_TIMEOUT = Duration.ofSeconds(6);
  private static final int SET_GID = 02000;

  void bindFrom(Environment env, Mounter mounter, Path mountPoint) throws IOException {
    if (own.isEmpty()) {
      mounter.bind(mountPoint, Files.createDirectories(target));
      return;
    }
    // In an outage of Redis the look-up outlasts this call by a moment, and must then bind nothing.
    var opening =
        CompletableFuture.supplyAsync(
            () -> open(mounter, mountPoint, own.get()), task -> env.start("look-up", task));
    try {
      if (!env.await(opening, LOOKUP_TIMEOUT)) {
        throw Status.UNAVAILABLE
            .withDescription(
                "the mount has not found the volume's directory in time; Redis may be down")
            .asRuntimeException();
      }
      mounter.bind(Threads.join(opening).path(), Files.createDirectories(target));
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    } finally {
      var _ = opening.thenAccept(Mounter.Directory::close);
    }
  }

  private Mounter.Directory open(Mounter mounter, Path mountPoint, VolumeParameters.Own wanted) {
    Mounter.Directory directory = mounter.open(mountPoint, wanted.names());
    try {
      Mounter.Stat found = directory.stat();
      if (found.inode() != wanted.inode()) {
        throw new LarderException(
            Reason.WRONG_VOLUME,
            "'/"
                + String.join("/", wanted.names())
                + "' is no longer the directory that was made for this volume");
      } else if (group.isPresent() && found.gid() == 0) {
        // Only the top changes, and only for the first such pod. New files take its group.
        directory.setModeAndGroup((found.mode() & 07777) | SET_GID | 070, group.getAsInt());
      }
      return directory;
    } catch (IOException | LarderException e) {
      directory.close();
      throw e instanceof LarderException known
          ? known
          : LarderException.system("prepare the volume's directory", e);
    }
  }
}
