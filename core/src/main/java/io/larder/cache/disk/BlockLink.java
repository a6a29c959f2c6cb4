package io.larder.cache.disk;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.NotLinkException;
import java.nio.file.Path;
import java.util.HexFormat;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Says where a block lies in a resident file. It is stored in the place of the block's own file, as
 * the text of a symbolic link that leads nowhere. So it takes no space, it has a modification time
 * like any block file, and a Larder that knows no resident files sees only a miss.
 *
 * @param inode the number that names the resident file
 */
record BlockLink(long inode, long dataOffset, long checksumsOffset, int lengthBytes) {
  private static final Pattern TEXT =
      Pattern.compile("([0-9a-f]{1,16}):([0-9a-f]{1,15}):([0-9a-f]{1,15}):([0-9a-f]{1,7})");

  /** Returns empty if the path is missing, or is not such a link. */
  static Optional<BlockLink> at(Path path) throws IOException {
    if (!Files.isSymbolicLink(path)) {
      return Optional.empty();
    }
    try {
      return Optional.of(TEXT.matcher(Files.readSymbolicLink(path).toString()))
          .filter(Matcher::matches)
          .map(
              text ->
                  new BlockLink(
                      HexFormat.fromHexDigitsToLong(text.group(1)),
                      HexFormat.fromHexDigitsToLong(text.group(2)),
                      HexFormat.fromHexDigitsToLong(text.group(3)),
                      HexFormat.fromHexDigits(text.group(4))));
    } catch (NoSuchFileException | NotLinkException _) {
      return Optional.empty();
    }
  }

  void create(Path path) throws IOException {
    Files.createSymbolicLink(
        path, Path.of("%x:%x:%x:%x".formatted(inode, dataOffset, checksumsOffset, lengthBytes)));
  }
}
