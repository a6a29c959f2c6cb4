package io.larder.supervisor;

import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Optional;

/**
 * Says where the mounts of a host keep their sockets, log and cache: in the system's directories
 * for root, and in the XDG directories for other users.
 */
public final class RuntimeDirectories {
  private RuntimeDirectories() {}

  private static boolean isRoot() {
    return Posix.uid() == 0;
  }

  private static Optional<Path> variable(String name) {
    return Optional.ofNullable(System.getenv(name))
        .filter(path -> path.startsWith("/"))
        .map(Path::of);
  }

  private static Path inHome(String variable, String usual) {
    return variable(variable)
        .orElseGet(
            () ->
                variable("HOME")
                    .orElseGet(() -> Path.of(System.getProperty("user.home")))
                    .resolve(usual));
  }

  /**
   * The directory for sockets. It is in /tmp only as a last resort, because old files there are
   * deleted even while their mounts still run.
   */
  public static Path sockets() {
    return isRoot()
        ? Path.of("/run/larder")
        : variable("XDG_RUNTIME_DIR")
            .filter(Files::isWritable)
            .map(run -> run.resolve("larder"))
            .orElseGet(() -> Path.of("/tmp/larder-" + Posix.uid()));
  }

  /**
   * Creates the directory for sockets. The sockets give out credentials, so this fails if another
   * user has created the directory first.
   */
  static Path createSocketsDirectory() throws IOException {
    Path directory =
        Files.createDirectories(
            sockets(),
            PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
    if (!Files.getAttribute(directory, "unix:uid", LinkOption.NOFOLLOW_LINKS).equals(Posix.uid())) {
      throw new IOException("it belongs to another user");
    }
    return directory;
  }

  public static Path log() {
    return isRoot()
        ? Path.of("/var/log/larder.log")
        : inHome("XDG_STATE_HOME", ".local/state").resolve("larder.log");
  }

  /**
   * Adds the user's own cache directory to the options, unless they name one or the user is root.
   */
  public static Options withDefaultCacheDir(Options options) {
    return isRoot() || options.has(Settings.CACHE_DIR)
        ? options
        : options.with(
            Settings.CACHE_DIR,
            inHome("XDG_CACHE_HOME", ".cache").resolve("larder/blocks").toString());
  }
}
