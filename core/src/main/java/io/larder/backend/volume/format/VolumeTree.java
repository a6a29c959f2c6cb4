package io.larder.backend.volume.format;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Name;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.Locale;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The fixed parts of every volume's directory tree, whichever engine stores it. */
public final class VolumeTree {
  public static final long ROOT = 1;

  /** The inode of {@code /.trash}. Its hourly directories have the numbers above it. */
  public static final long TRASH = 0x7FFFFFFF10000000L;

  /** The name of the directory, in the root, that holds the snapshots. */
  public static final String SNAPSHOTS = ".larder-snapshots";

  /** Deeper than any path that the kernel accepts, so only a cycle reaches this depth. */
  public static final int MAX_DEPTH = 4096;

  /** Names the directory of the trash that holds what was deleted in one hour. */
  public static final DateTimeFormatter TRASH_HOUR =
      DateTimeFormatter.ofPattern("uuuu-MM-dd-HH", Locale.ROOT).withZone(ZoneOffset.UTC);

  /**
   * JuiceFS mounts show virtual files with these names in their root, which would hide real ones.
   */
  private static final Set<Name> RESERVED =
      Stream.of(".accesslog", ".config", ".control", ".stats", ".trash")
          .map(Name::of)
          .collect(Collectors.toUnmodifiableSet());

  private VolumeTree() {}

  /** Fails with {@code NOT_PERMITTED} if the name is reserved in this directory. */
  public static void refuseReserved(long directory, Name name) {
    if (directory == ROOT && RESERVED.contains(name)) {
      throw new LarderException(
          Reason.NOT_PERMITTED, "the name '" + name + "' is reserved at the top of a volume");
    }
  }
}
