package io.larder.supervisor;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.handover.FdStore;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The directory that holds one mount's sockets. A later supervisor finds it through a symbolic link
 * that is named after the mount's device number.
 */
record SocketDirectory(Path directory, String device) {
  private static final Logger LOG = LoggerFactory.getLogger(SocketDirectory.class);

  /**
   * Creates the directory for a new mount. Device numbers are reused, so this replaces any link
   * that an earlier mount has left.
   */
  static SocketDirectory create(Path mountPoint) {
    try {
      var created =
          new SocketDirectory(
              Files.createTempDirectory(RuntimeDirectories.createSocketsDirectory(), "mount-"),
              deviceAt(mountPoint));
      return created.linked();
    } catch (IOException e) {
      throw LarderException.system("make a directory in " + RuntimeDirectories.sockets(), e);
    }
  }

  private SocketDirectory linked() throws IOException {
    Files.deleteIfExists(linkOf(device));
    Files.createSymbolicLink(linkOf(device), directory);
    return this;
  }

  /** Lets this directory be found from a second mount too. */
  SocketDirectory alsoFor(Path mountPoint) {
    try {
      return new SocketDirectory(directory, deviceAt(mountPoint)).linked();
    } catch (IOException e) {
      throw LarderException.system("make a link in " + RuntimeDirectories.sockets(), e);
    }
  }

  static Optional<SocketDirectory> find(Path mountPoint) {
    String device = deviceAt(mountPoint);
    try {
      return Optional.of(new SocketDirectory(linkOf(device).toRealPath(), device));
    } catch (IOException e) {
      return Optional.empty();
    }
  }

  private static String deviceAt(Path mountPoint) {
    return MountTable.read().at(mountPoint).map(MountTable.Entry::device).orElse("");
  }

  private static Path linkOf(String device) {
    return RuntimeDirectories.sockets().resolve("device-" + device);
  }

  boolean isMountedAt(Path mountPoint) {
    return deviceAt(mountPoint).equals(device);
  }

  Path socket() {
    return directory.resolve(FdStore.SOCKET_NAME);
  }

  /** Where a supervisor listens until it has taken over. */
  Path nextSocket() {
    return directory.resolve("next");
  }

  /** Where the FUSE mount lies while a {@link KernelMount} has its place. */
  Path hiddenMountPoint() {
    return directory.resolve("fuse");
  }

  Path stagingMountPoint() {
    return directory.resolve("image");
  }

  private Path lockFile() {
    return directory.resolve("lock");
  }

  /** Takes the lock that allows one take-over at a time. Close the result to release it. */
  FileChannel lock() {
    try {
      FileChannel lock =
          FileChannel.open(lockFile(), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
      if (lock.tryLock() == null) {
        throw new LarderException(
            Reason.SYSTEM, "another 'larder mount' is taking this mount over");
      }
      return lock;
    } catch (IOException e) {
      throw LarderException.system("lock " + lockFile(), e);
    }
  }

  /** Returns false once a later mount has got the device number, and has replaced the link. */
  boolean isLinked() {
    try {
      return Files.isSameFile(linkOf(device), directory);
    } catch (IOException _) {
      return false;
    }
  }

  void deleteLink() {
    try {
      if (isLinked()) {
        Files.delete(linkOf(device));
      }
    } catch (IOException e) {
      LOG.debug("cannot remove {}", linkOf(device), e);
    }
  }

  void delete() {
    deleteLink();
    try {
      for (Path path :
          List.of(
              socket(),
              nextSocket(),
              lockFile(),
              stagingMountPoint(),
              hiddenMountPoint(),
              directory)) {
        Files.deleteIfExists(path);
      }
    } catch (IOException e) {
      LOG.debug("cannot remove {}", directory, e);
    }
  }
}
