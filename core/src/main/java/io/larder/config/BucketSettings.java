package io.larder.config;

import io.larder.base.LarderException;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;

/** The options for mounting an existing bucket, whose objects appear as files. */
public final class BucketSettings {
  public static final Option<Duration> LIST_CACHE =
      Option.duration("list-cache", "1m", "How long a bucket's listings and attributes are cached.")
          .require(time -> time.toDays() <= 3650, "is more than ten years");
  public static final Option<Boolean> WRITABLE =
      Option.flag("writable", "Allow creating, changing and deleting files in a bucket.");
  public static final Option<Duration> WRITE_TIMEOUT =
      Option.duration(
              "write-timeout",
              "10s",
              "How long a write or another change waits for a bucket that is failing.")
          .require(
              time -> time.toSeconds() >= 1 && time.toHours() < 24, "is not between 1s and a day");
  public static final Option<Long> SCRATCH_SIZE =
      Option.size(
          "scratch-size",
          "100G",
          "How much of the cache disks the files that are being written to a bucket may take,"
              + " besides cache-size.");
  public static final Option<Integer> MAX_RENAME_OBJECTS =
      new Option<>(
          "max-rename-objects",
          "N",
          "10000",
          "The most files and directories that a directory of a bucket may hold to be renamed."
              + " Beyond that, the rename fails with EXDEV.",
          text -> (int) Option.parseWhole(text, 0, 100_000));
  public static final Option<Boolean> POSIX_METADATA =
      Option.flag(
          "posix-metadata",
          "Keep symbolic links, modes, owners and times in the metadata of a bucket's objects."
              + " That costs one more request for each file.");
  public static final Option<Integer> UID = id("uid", "The user that owns a bucket's files.");
  public static final Option<Integer> GID = id("gid", "The group that owns a bucket's files.");
  public static final Option<Integer> FILE_MODE =
      mode("file-mode", "644", "The permissions of a bucket's files, in octal.");
  public static final Option<Integer> DIR_MODE =
      mode("dir-mode", "755", "The permissions of a bucket's directories, in octal.");

  static final List<Option<?>> MOUNT_ONLY =
      List.of(
          LIST_CACHE,
          WRITABLE,
          WRITE_TIMEOUT,
          SCRATCH_SIZE,
          MAX_RENAME_OBJECTS,
          POSIX_METADATA,
          UID,
          GID,
          FILE_MODE,
          DIR_MODE);

  private BucketSettings() {}

  private static Option<Integer> id(String name, String help) {
    return new Option<>(
        name, "N", "0", help, text -> (int) Option.parseWhole(text, 0, 0xffff_fffeL));
  }

  private static Option<Integer> mode(String name, String defaultText, String help) {
    return new Option<>(
        name,
        "MODE",
        defaultText,
        help,
        text -> {
          if (!text.matches("(0o?)?[0-7]{3}")) {
            throw LarderException.invalid("'" + text + "' is not a mode such as " + defaultText);
          }
          return Integer.parseInt(text.substring(text.length() - 3), 8);
        });
  }

  /**
   * Refuses options that apply only to the other kind of back end, and sets a bucket's defaults. A
   * bucket gets {@code read-only} unless it is {@code writable}, because the FD store must know
   * that before it mounts.
   */
  public static Options forMount(boolean isBucket, Options options) {
    if (!isBucket) {
      MOUNT_ONLY.stream()
          .filter(options::has)
          .findFirst()
          .ifPresent(
              option -> {
                throw LarderException.invalid(
                    option.name() + " is an option of buckets, not of volumes");
              });
      return options;
    }
    Stream.of(Settings.WRITEBACK, Settings.WRITEBACK_CACHE, Settings.ENABLE_XATTR)
        .filter(options::get)
        .findFirst()
        .ifPresent(
            option -> {
              throw LarderException.invalid(
                  option.name() + " is an option of volumes, not of buckets");
            });
    if (SealedSettings.isSealed(options)) {
      throw LarderException.invalid(
          "an image is a file of a volume; 'larder seal' can make one of a bucket's prefix");
    } else if (options.get(Settings.FUSE).equals("jnr")) {
      throw LarderException.invalid(
          "a bucket needs fuse=direct: libfuse knows a file by its path, and would mix the pages of"
              + " a replaced object with those of the new one");
    }
    Options unwatched =
        options.get(Settings.WATCH) ? options.with(Settings.WATCH, "false") : options;
    Options settled =
        options.get(WRITABLE) ? unwatched : unwatched.with(Settings.READ_ONLY, "true");
    return options.has(CacheSettings.LARGE_WRITE)
        ? settled
        : settled.with(CacheSettings.LARGE_WRITE, "true");
  }

  /** Returns defaults that let the group with this id write. */
  public static Options writableBy(String gid) {
    return Options.NONE.with(GID, gid).with(FILE_MODE, "664").with(DIR_MODE, "775");
  }
}
