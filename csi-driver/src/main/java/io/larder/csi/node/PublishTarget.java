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
 * The bind mount that publishes one volume to one pod.
 *
 * <p>Volumes with claim directories share one mount of the file system's root. So that a tenant
 * cannot redirect the bind mount, the directory is opened without following symbolic links, its
 * inode is compared with the volume's, and the open directory is what gets bound. A volume with a
 * {@code path} has a mount of that path instead. It therefore has its own {@code .stats} and {@code
 * .control}, options that take paths are relative to it, and no symbolic link can lead the bind
 * mount elsewhere.
 *
 * <p>After a dump has been loaded, another claim's directory can have both the path and the inode
 * number. So the directory's owner tag is compared too.
 *
 * @param claimDirectory the directory to bind, or empty for the whole mount
 * @param ownerTag the tag that this directory must have, if the volume's id has one
 * @param group the pod's {@code fsGroup}, if it has one and may write
 * @param allowsKernelMount whether the pod may get an EROFS mount of a resident image
 * @param allowsExec false if the volume has the mount option {@code noexec}
 * @param arguments a digest of what a repeated call for this target must not change
 */
record PublishTarget(
    Path target,
    Optional<VolumeParameters.ClaimDirectory> claimDirectory,
    Optional<String> ownerTag,
    OptionalInt group,
    boolean allowsKernelMount,
    boolean allowsExec,
    String arguments) {
  private static final Duration LOOKUP_TIMEOUT = Duration.ofSeconds(6);
  private static final int SET_GID = 02000;

  /** Looks for claims' directories in the volume's metadata. */
  interface OwnerTags {
    boolean hasClaimDirectory(long inode, String ownerTag);
  }

  void bindFrom(
      Environment env, Mounter mounter, Path mountPoint, boolean isReadOnly, OwnerTags tags)
      throws IOException {
    if (claimDirectory.isEmpty()) {
      bind(mounter, mountPoint, isReadOnly);
      return;
    }
    // During a Redis outage the lookup blocks for slightly longer than this call waits. It runs
    // on its own thread and only opens the directory, so a late lookup binds nothing.
    var opening =
        CompletableFuture.supplyAsync(
            () -> open(mounter, mountPoint, claimDirectory.get(), tags),
            task -> env.start("lookup", task));
    try {
      if (!env.await(opening, LOOKUP_TIMEOUT)) {
        throw Status.UNAVAILABLE
            .withDescription(
                "the mount has not found the volume's directory in time; Redis may be down")
            .asRuntimeException();
      }
      bind(mounter, Threads.join(opening).path(), isReadOnly);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    } finally {
      var _ = opening.thenAccept(Mounter.Directory::close);
    }
  }

  private void bind(Mounter mounter, Path source, boolean isReadOnly) throws IOException {
    if (allowsExec) {
      mounter.bind(source, Files.createDirectories(target));
    } else {
      mounter.bindWithoutExec(source, Files.createDirectories(target), isReadOnly);
    }
  }

  private Mounter.Directory open(
      Mounter mounter, Path mountPoint, VolumeParameters.ClaimDirectory wanted, OwnerTags tags) {
    Mounter.Directory directory;
    try {
      directory = mounter.open(mountPoint, wanted.names());
    } catch (LarderException e) {
      throw e.reason() == Reason.NO_SUCH_NAME ? absence(wanted, tags, "does not exist") : e;
    }
    try {
      Mounter.Stat found = directory.stat();
      if (found.inode() != wanted.inode() || (ownerTag.isPresent() && !exists(wanted, tags))) {
        throw absence(wanted, tags, "is no longer the directory that was made for this volume");
      } else if (group.isPresent() && found.gid() == 0) {
        // Only the claim's top directory is changed, and only for the first pod that has an
        // fsGroup. New files inherit its group through the setgid bit.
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

  private boolean exists(VolumeParameters.ClaimDirectory wanted, OwnerTags tags) {
    try {
      return ownerTag.isPresent() && tags.hasClaimDirectory(wanted.inode(), ownerTag.get());
    } catch (LarderException e) {
      throw e.reason() == Reason.NOT_FORMATTED
          ? new LarderException(
              e.reason(),
              "Redis has lost the volume, or it is being restored; the FileSystem's status says"
                  + " more")
          : e;
    }
  }

  private LarderException absence(
      VolumeParameters.ClaimDirectory wanted, OwnerTags tags, String finding) {
    String path = "'/" + String.join("/", wanted.names()) + "'";
    return new LarderException(
        Reason.WRONG_VOLUME,
        exists(wanted, tags)
            ? "the claim's directory has been moved away from " + path + "; move it back"
            : path
                + " "
                + finding
                + ": the claim is newer than the backup from which the volume was restored, or its"
                + " directory was deleted; delete the claim and create it again, and if a backup"
                + " has its files, a Restore can put them into the new one");
  }
}
