package io.larder.cache.disk;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.larder.base.Hashing;
import io.larder.cache.BlockId;
import io.larder.cache.resident.FileLayout;
import io.larder.os.Descriptor;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.HexFormat;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Records that a resident file was synced and passed its check. The stamp holds only while the file
 * has the same inode, length and change time, and until the machine restarts. A clean shutdown
 * cannot be told from a power cut, so every restart counts as one.
 */
record ResidentStamp(String text) {
  /** Stands for a file that was once complete, and must be checked again. */
  static final ResidentStamp REVOKED = new ResidentStamp("1\n");

  private static final Pattern CONTENT = Pattern.compile("1 ([0-9a-f]{32}) .* ([0-9a-f]{16})\n");
  private static final String BOOT_ID = readBootId();

  private static String readBootId() {
    try {
      return Files.readString(Path.of("/proc/sys/kernel/random/boot_id")).strip();
    } catch (IOException _) {
      // Then no stamp outlives this process.
      return Hashing.randomHex(16);
    }
  }

  static ResidentStamp of(FileLayout.Content content, Descriptor.Status file) {
    return new ResidentStamp(
        String.join(
                " ",
                "1",
                content.id().hex(),
                Long.toString(file.inode()),
                Long.toString(file.lengthBytes()),
                Long.toString(file.changedNanos()),
                BOOT_ID,
                HexFormat.of().toHexDigits(content.fingerprint()))
            + "\n");
  }

  static Optional<ResidentStamp> read(Path path) throws IOException {
    try {
      return Optional.of(new ResidentStamp(Files.readString(path, ISO_8859_1)));
    } catch (NoSuchFileException _) {
      return Optional.empty();
    }
  }

  void write(Path path) throws IOException {
    Files.writeString(path, text);
  }

  /** Returns the content that the file was found to have, or empty if the stamp does not hold. */
  Optional<FileLayout.Content> contentOf(Descriptor.Status file) {
    Matcher line = CONTENT.matcher(text);
    if (!line.matches()) {
      return Optional.empty();
    }
    var content =
        new FileLayout.Content(
            BlockId.ofHex(line.group(1)).orElseThrow(),
            HexFormat.fromHexDigitsToLong(line.group(2)));
    return text.equals(of(content, file).text) ? Optional.of(content) : Optional.empty();
  }
}
