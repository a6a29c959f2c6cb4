package io.larder.backend.bucket.inode;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.math.BigDecimal;
import java.math.RoundingMode;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What an object's user metadata says about its file. The fields are those of s3fs: {@code mode} is
 * {@code st_mode} in decimal, and {@code mtime} is in seconds. A symbolic link's object holds its
 * target. A component is null if the object lacks that field, or has one that makes no sense.
 */
public record PosixMetadata(
    @Nullable Integer mode,
    @Nullable Integer uid,
    @Nullable Integer gid,
    @Nullable Instant modified) {
  public static final PosixMetadata NONE = new PosixMetadata(null, null, null, null);

  private static final int NANOS_DIGITS = 9;

  public static PosixMetadata parse(Map<String, String> fields, boolean isDirectory) {
    return new PosixMetadata(
        modeOf(fields.getOrDefault("mode", "").strip(), isDirectory),
        idOf(fields.getOrDefault("uid", "").strip()),
        idOf(fields.getOrDefault("gid", "").strip()),
        timeOf(fields.getOrDefault("mtime", "").strip()));
  }

  /** rclone writes the mode in octal. The file type in it tells the two forms apart. */
  private static @Nullable Integer modeOf(String text, boolean isDirectory) {
    List<FileType> types =
        isDirectory ? List.of(FileType.DIRECTORY) : List.of(FileType.FILE, FileType.SYMLINK);
    return Stream.of(10, 8)
        .filter(radix -> text.matches("[0-" + (radix - 1) + "]{1,7}"))
        .map(radix -> Integer.parseInt(text, radix))
        .filter(mode -> types.stream().anyMatch(type -> type.modeBits() == (mode & ~07777)))
        .findFirst()
        .orElse(null);
  }

  private static @Nullable Integer idOf(String text) {
    return text.matches("\\d{1,10}") && Long.parseLong(text) < 0xffff_ffffL
        ? Integer.valueOf((int) Long.parseLong(text))
        : null;
  }

  private static @Nullable Instant timeOf(String text) {
    if (!text.matches("-?\\d{1,16}(\\.\\d{1,30})?")) {
      return null;
    }
    var time = new BigDecimal(text);
    BigDecimal seconds = time.setScale(0, RoundingMode.FLOOR);
    return Attributes.clampedTime(
        seconds.longValue(), time.subtract(seconds).movePointRight(NANOS_DIGITS).longValue());
  }

  public Map<String, String> toFields() {
    var fields = new TreeMap<String, String>();
    if (mode != null) {
      fields.put("mode", mode.toString());
    }
    if (uid != null) {
      fields.put("uid", Integer.toUnsignedString(uid));
    }
    if (gid != null) {
      fields.put("gid", Integer.toUnsignedString(gid));
    }
    if (modified != null) {
      fields.put(
          "mtime",
          BigDecimal.valueOf(modified.getEpochSecond())
              .add(BigDecimal.valueOf(modified.getNano(), NANOS_DIGITS))
              .stripTrailingZeros()
              .toPlainString());
    }
    return fields;
  }

  public PosixMetadata withModified(@Nullable Instant time) {
    return new PosixMetadata(mode, uid, gid, time);
  }
}
