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
 * The directory of one mount's sockets. A link that is named after the mount's device leads the
 * next supervisor to it.
 */
record SocketDirectory(Path directory, String device) {
  private static final Logger LOG = LoggerFactory.getLogger(SocketDirectory.class);

  /** For a mount that was just made. Its device may have been another's a moment ago. */
  static SocketDirectory create(Path mountPoint) {
    try {
      var made =
          new SocketDirectory(
              Files.createTempDirectory(RuntimeDirectories.makeSockets(), "mount-"),
              deviceAt(mountPoint));
      Files.deleteIfExists(linkOf(made.device));
      Files.createSymbolicLink(linkOf(made.device), made.directory);
      return made;
    } catch (IOException e) {
      throw LarderException.system("make a directory in " + RuntimeDirectories.sockets(), e);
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

  private Path lockFile() {
    return directory.resolve("lock");
  }

  /** One take-over at a time, until the result is closed. */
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

  void delete() {
    try {
      if (Files.isSymbolicLink(linkOf(device)) && Files.isSameFile(linkOf(device), directory)) {
        Files.delete(linkOf(device));
      }
      for (Path path : List.of(socket(), nextSocket(), lockFile(), directory)) {
        Files.deleteIfExists(path);
      }
    } catch (IOException e) {
      LOG.debug("cannot remove {}", directory, e);
    }
  }
}
