package io.larder.config;

import io.larder.base.LarderException;
import io.larder.base.retry.RetryPolicy;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.stream.Stream;

/**
 * The options of mounts and cache servers. An option that JuiceFS also has keeps its name and
 * default. The descriptions generate the help and {@code docs/reference/options.md}.
 */
public final class Settings {
  public static final Option<Boolean> READ_ONLY =
      Option.flag(
          "read-only",
          "Refuse writes, and register no session in Redis. File locks then apply only within this"
              + " mount.");
  public static final Option<String> SUBDIR =
      Option.text("subdir", "PATH", "/", "Show only this directory of the volume.");
  public static final Option<Boolean> CREATE_SUBDIR =
      Option.flag("create-subdir", "Create subdir if it is missing, with access for every user.");
  public static final Option<Boolean> ALLOW_OTHER =
      Option.flag(
          "allow-other",
          "Let other users access a mount that was not made by root. This needs user_allow_other in"
              + " /etc/fuse.conf.");
  public static final Option<Boolean> RESTRICT_CONTROL =
      Option.flag(
          "restrict-control",
          "Let no program pin, evict, warm the cache group or run larder info through the mount. In"
              + " Kubernetes, it is always set for a namespace that has only grants.");
  public static final Option<Boolean> ENABLE_XATTR =
      Option.flag(
          "enable-xattr",
          "Enable extended attributes. They are always enabled on a volume with ACLs.");
  public static final Option<Duration> ATTR_CACHE =
      Option.duration("attr-cache", "1s", "How long the kernel caches attributes.");
  public static final Option<Duration> ENTRY_CACHE =
      Option.duration(
          "entry-cache", "1s", "How long the kernel caches the look-up of a file's name.");
  public static final Option<Duration> DIR_ENTRY_CACHE =
      Option.duration(
          "dir-entry-cache", "1s", "How long the kernel caches the look-up of a directory's name.");
  public static final Option<Duration> NEGATIVE_ENTRY_CACHE =
      Option.duration(
          "negative-entry-cache",
          "0s",
          "How long the kernel remembers that a name does not exist.");
  public static final Option<Duration> OPEN_CACHE =
      Option.duration(
          "open-cache",
          "0s",
          "How long a file may be reopened without asking Redis. A value above 0 gives up"
              + " close-to-open consistency.");
  public static final Option<Integer> OPEN_CACHE_LIMIT =
      Option.integer(
          "open-cache-limit",
          10_000,
          0,
          100_000_000,
          "How many closed files open-cache remembers; 0 for as many as memory allows.");
  public static final Option<Boolean> WATCH =
      Option.flag(
          "watch",
          "Let the kernel cache files until Redis reports that they have changed. This applies only"
              + " to read-only mounts of a volume.");
  public static final Option<Long> EAGER_SIZE =
      Option.size(
          "eager-size",
          "0",
          "When any part of a file of at least this size is read, fetch the whole file; 0 for"
              + " never.");
  public static final Option<Long> MAX_READAHEAD =
      Option.size(
          "max-readahead",
          "32M",
          "How far to read ahead of each sequential reader; 0 turns read-ahead off. If this is not"
              + " set, it is 8 blocks.");
  public static final Option<Integer> PREFETCH =
      Option.integer(
          "prefetch",
          1,
          0,
          1024,
          "After a small read, the rest of its block is fetched in the background. This is how many"
              + " such fetches may run at once; 0 turns them off.");
  public static final Option<Boolean> NO_USAGE_REPORT =
      Option.flag(
          "no-usage-report",
          "Accepted for compatibility with JuiceFS. Larder never reports usage.");

  public static final Option<Long> BUFFER_SIZE =
      Option.size(
              "buffer-size",
              "300M",
              "Memory for blocks that are being downloaded or uploaded. It must be at least 32M and"
                  + " hold 8 blocks. If this is not set, the default is reduced to fit"
                  + " memory-limit.")
          .require(bytes -> bytes >= 32 * Units.MIB, "is below the minimum of 32M");
  public static final Option<Long> MEMORY_LIMIT =
      Option.size(
              "memory-limit",
              "0",
              "The process's total memory, from which its heap, buffers and cache index are sized;"
                  + " 0 for the container's limit or the machine's memory.")
          .require(
              bytes -> bytes == 0 || bytes >= MemoryBudget.MIN_LIMIT_BYTES,
              "is below the minimum of " + Units.formatSize(MemoryBudget.MIN_LIMIT_BYTES));
  public static final Option<Integer> MAX_DOWNLOADS =
      Option.integer(
          "max-downloads",
          200,
          1,
          10_000,
          "How many requests may be sent to the object store at once.");
  public static final Option<Duration> GET_TIMEOUT =
      Option.duration("get-timeout", "60s", "How long a download may stall.")
          .require(
              time -> time.toMillis() > 0 && time.toHours() < 24, "is not between 1ms and a day");
  public static final Option<Duration> PUT_TIMEOUT =
      Option.duration("put-timeout", "60s", "How long the upload of one block may take.")
          .require(
              time -> time.toMillis() > 0 && time.toHours() < 24, "is not between 1ms and a day");
  public static final Option<Integer> MAX_UPLOADS =
      Option.integer("max-uploads", 20, 1, 10_000, "How many blocks are uploaded at once.");
  public static final Option<String> STORAGE_CLASS =
      Option.text(
              StoreOptions.STORAGE_CLASS,
              "CLASS",
              "",
              "The storage class of uploads, such as STANDARD_IA. A volume remembers the one that"
                  + " it was formatted with.")
          .require(name -> name.matches("[\\w-]*"), "is not the name of a storage class")
          .require(
              name -> !name.matches("(?i)glacier|deep[_-]archive"),
              "is for archives, whose objects cannot be read until they are restored");
  public static final Option<Integer> MAX_DELETES =
      Option.integer(
          "max-deletes",
          10,
          0,
          10_000,
          "How many objects are deleted at once; 0 leaves deletion to other clients.");
  public static final Option<Long> UPLOAD_LIMIT =
      Option.rate(
          "upload-limit",
          "The limit in Mbit/s for uploads to the object store; 0 for no limit. If this is not set,"
              + " the volume's setting applies.");
  public static final Option<Long> DOWNLOAD_LIMIT =
      Option.rate(
          "download-limit",
          "The limit in Mbit/s for downloads from the object store; 0 for no limit. If this is not"
              + " set, the volume's setting applies.");
  public static final Option<Boolean> WRITEBACK =
      Option.flag(
          "writeback",
          "Treat data as saved once it is on the cache disk, and upload it in the background.");
  public static final Option<Duration> UPLOAD_DELAY =
      Option.duration(
          "upload-delay",
          "0s",
          "With writeback, how long to wait before uploading a block, in case its file is deleted"
              + " first.");
  public static final Option<Boolean> WRITEBACK_CACHE =
      Option.flag(
          "writeback-cache",
          "Let the kernel merge small writes. Use this only for files that no other client"
              + " changes.");
  public static final Option<Duration> HEARTBEAT =
      Option.duration(
              "heartbeat",
              "12s",
              "How often a client rereads the volume's settings and renews its session. The"
                  + " session's lease lasts for five heartbeats plus outage-timeout.")
          .require(
              time -> time.toSeconds() >= 1 && time.toSeconds() <= 600,
              "is not between 1s and 10m");
  public static final Option<Boolean> NO_BGJOB =
      Option.flag(
          "no-bgjob",
          "Leave metadata backups, emptying the trash and cleaning up dead sessions to other"
              + " clients.");
  public static final Option<Duration> BACKUP_META =
      Option.duration(
              "backup-meta",
              "1h",
              "How often the metadata is backed up to the bucket; 0 for never.")
          .require(time -> time.isZero() || time.toSeconds() >= 2, "is neither 0 nor at least 2s");
  public static final Option<String> FUSE =
      new Option<>(
              "fuse",
              "KIND",
              "direct",
              "The FUSE implementation: direct, or jnr for libfuse 2.",
              text -> text.strip().toLowerCase(Locale.ROOT))
          .require(List.of("direct", "jnr")::contains, "is neither direct nor jnr");
  public static final Option<Duration> OUTAGE_TIMEOUT =
      Option.duration(
              "outage-timeout",
              "10m",
              "How long calls wait for Redis or the object store before they fail.")
          .require(time -> time.toHours() < 24, "is not below a day");

  public static final Option<Integer> IO_RETRIES =
      Option.integer(
          "io-retries",
          10,
          0,
          10_000,
          "How many times a failed request is retried. If this is not set, it is retried until"
              + " outage-timeout.");

  public static final Option<Duration> FREEZE_TIMEOUT =
      Option.duration(
              "freeze-timeout",
              "20s",
              "How long a mount's server process may be unresponsive before it is replaced.")
          .require(
              time -> time.toSeconds() >= 2 && time.toHours() < 24, "is not between 2s and a day");

  public static final Option<Duration> RESTART_TIMEOUT =
      Option.duration(
              "restart-timeout",
              "2m",
              "How long a mount waits for a new server process to start. After that the mount ends,"
                  + " and calls to it fail.")
          .require(
              time -> time.toSeconds() >= 2 && time.toHours() < 24, "is not between 2s and a day");

  public static final Option<CacheDirectories> CACHE_DIR =
      new Option<>(
          "cache-dir",
          "A:B",
          "/var/cache/larder",
          "Directories for cached blocks, one for each disk. They may contain globs and ranges such"
              + " as {1..24}. The value memory keeps the cache in memory.",
          CacheDirectories::parse);
  public static final Option<Long> CACHE_SIZE =
      Option.size(
          "cache-size",
          "100G",
          "The total size of the cache over all directories. With 0, or with cache-dir=memory and"
              + " no size, 100M is cached in memory.");
  public static final Option<Double> CACHE_MAX_USE =
      Option.percent(
              "cache-max-use", 100, "The largest share of each disk that the cache may take.")
          .require(share -> share > 0, "is not above 0; cache-size=0 uses no disk");
  public static final Option<Double> FREE_SPACE_RATIO =
      new Option<>(
              "free-space-ratio",
              "RATIO",
              "0.1",
              "The fraction of each cache disk's space and inodes to leave free.",
              Option::parseDecimal)
          .require(ratio -> ratio < 1, "is not below 1");

  public static final List<Option<?>> CACHE_SERVER =
      Stream.<List<Option<?>>>of(
              GroupSettings.MOUNT_AND_SERVER,
              List.of(
                  CACHE_DIR,
                  CACHE_SIZE,
                  CACHE_MAX_USE,
                  FREE_SPACE_RATIO,
                  MEMORY_LIMIT,
                  BUFFER_SIZE,
                  MAX_DOWNLOADS,
                  GET_TIMEOUT,
                  PUT_TIMEOUT,
                  DOWNLOAD_LIMIT,
                  OUTAGE_TIMEOUT,
                  IO_RETRIES,
                  HEARTBEAT,
                  BACKUP_META,
                  NO_BGJOB,
                  MonitorSettings.METRICS),
              CacheSettings.MOUNT_AND_SERVER)
          .flatMap(List::stream)
          .toList();

  public static final List<Option<?>> MOUNT =
      Stream.<List<Option<?>>>of(
              List.of(
                  Profile.OPTION,
                  READ_ONLY,
                  SUBDIR,
                  CREATE_SUBDIR,
                  ENABLE_XATTR,
                  ATTR_CACHE,
                  ENTRY_CACHE,
                  DIR_ENTRY_CACHE,
                  NEGATIVE_ENTRY_CACHE,
                  OPEN_CACHE,
                  OPEN_CACHE_LIMIT,
                  WATCH,
                  MAX_READAHEAD,
                  EAGER_SIZE,
                  PREFETCH,
                  MAX_UPLOADS,
                  STORAGE_CLASS,
                  MAX_DELETES,
                  UPLOAD_LIMIT,
                  WRITEBACK,
                  UPLOAD_DELAY,
                  WRITEBACK_CACHE,
                  FREEZE_TIMEOUT,
                  RESTART_TIMEOUT,
                  MonitorSettings.SLOW_REQUEST,
                  ALLOW_OTHER,
                  RESTRICT_CONTROL,
                  FUSE),
              GroupSettings.MOUNT_ONLY,
              CacheSettings.MOUNT_ONLY,
              BucketSettings.MOUNT_ONLY,
              SealedSettings.MOUNT_ONLY,
              CACHE_SERVER,
              List.of(NO_USAGE_REPORT))
          .flatMap(List::stream)
          .toList();

  private Settings() {}

  public static RetryPolicy retryPolicy(Options options) {
    return new RetryPolicy(
        options.has(IO_RETRIES) ? options.get(IO_RETRIES) : Integer.MAX_VALUE,
        options.get(OUTAGE_TIMEOUT));
  }

  /**
   * Returns whether {@code watch} takes effect. On other mounts it is ignored rather than refused,
   * so that one storage class can serve both readers and writers.
   */
  public static boolean isWatched(Options options) {
    return options.get(WATCH)
        && options.get(READ_ONLY)
        && options.get(FUSE).equals("direct")
        && !SealedSettings.isSealed(options);
  }

  /** Returns whether the kernel opens files without asking the server. */
  public static boolean skipsOpens(Options options) {
    return isWatched(options) || SealedSettings.isSealed(options);
  }

  /** Refuses combinations of mount options that conflict. */
  public static void checkMount(Options options) {
    GroupSettings.checkMount(options);
    SealedSettings.checkMount(options);
    if (!options.get(WRITEBACK) && !options.get(UPLOAD_DELAY).isZero()) {
      throw LarderException.invalid("upload-delay needs writeback");
    } else if (options.get(WRITEBACK_CACHE) && options.get(FUSE).equals("jnr")) {
      throw LarderException.invalid(
          "writeback-cache needs the direct front end; libfuse 2 does not have it");
    } else if (options.get(WRITEBACK) && options.get(CACHE_DIR).isMemory()) {
      throw LarderException.invalid("writeback needs a cache-dir on a disk, not memory");
    } else if (options.get(MEMORY_LIMIT) > 0) {
      var _ = MemoryBudget.of(options);
    }
  }
}
