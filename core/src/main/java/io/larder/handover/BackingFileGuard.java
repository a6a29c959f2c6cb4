package io.larder.handover;

import io.larder.base.LarderException;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.Descriptor;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Decides which files an FD store registers for a server that lacks the privilege. The kernel
 * reopens a backing file with the FD store's credentials and the flags of whoever opens it on the
 * mount, and checks no permission. So a server must not be able to name a file that it could not
 * read itself, nor to have any file opened for writing.
 */
final class BackingFileGuard {
  /** A resident file's path ends in the volume's directory, and its name there. */
  private static final Pattern RESIDENT_FILE =
      Pattern.compile("(.*)/[^/]+/files/[0-9a-f]{16}\\.data", Pattern.DOTALL);

  private BackingFileGuard() {}

  /** Returns why the file is refused, or empty if it may be registered. */
  static Optional<String> refusal(Descriptor file, Options options) {
    if (!options.get(Settings.READ_ONLY)) {
      return Optional.of("the mount is not read-only");
    } else if (!file.isReadOnly()) {
      return Optional.of("it is not open for reading only");
    }
    try {
      // This is the path in the server's own mount namespace, as the options have it too.
      String path = Files.readSymbolicLink(file.path()).toString();
      Matcher resident = RESIDENT_FILE.matcher(path);
      return resident.matches()
              && options.get(Settings.CACHE_DIR).includes(Path.of(resident.group(1)))
          ? Optional.empty()
          : Optional.of(path + " is not a resident file of the mount's cache");
    } catch (IOException | LarderException e) {
      return Optional.of(LarderException.describe(e));
    }
  }
}
