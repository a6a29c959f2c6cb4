package io.larder.runtime;

import static java.util.Objects.requireNonNull;

import io.larder.backend.Backend;
import io.larder.backend.BackendRuntime;
import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.DiskCache;
import io.larder.config.Access;
import io.larder.config.GroupSettings;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.os.CpuThrottling;
import io.larder.os.buffer.BufferPool;
import io.larder.sealed.SealedImage;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.WarmupContext;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Everything that a mount or a cache server runs: a back end, its caches, and its role in a cache
 * group. This class creates those parts, owns them, and closes them in the reverse order.
 */
public final class ClientRuntime implements AutoCloseable {
  private static final int READ_AHEAD_BLOCKS = 8;

  private enum Role {
    CACHE_SERVER,
    NEW_MOUNT,
    /**
     * A mount that is being taken over. Programs are waiting for it, so it starts even if no cache
     * disk works.
     */
    MOUNT_IN_USE
  }

  private final Environment env;
  private final Options options;
  private final MemoryBudget budget;
  private final Metrics metrics = new Metrics();
  private final BackendHealth health;
  private final BackendRuntime backendRuntime;
  private final BlockCache cache;
  private final GroupRole group;

  /** The actions that close the parts, with the most recently opened part first. */
  private final Deque<Runnable> closers = new ArrayDeque<>();

  private volatile @Nullable FileSystem fileSystem;
  private volatile @Nullable SealedImage image;

  private ClientRuntime(Environment env, Backend backend, Options options, Role role) {
    boolean isCacheServer = role == Role.CACHE_SERVER;
    this.env = env;
    this.options = options;
    this.health = backend.health();
    closers.push(backend::close);
    try {
      budget = MemoryBudget.of(options);
      List<Path> disks = options.get(Settings.CACHE_DIR).resolve();
      backend.health().registerMetrics(metrics);
      var context = new BackendRuntime.Context(options, budget, metrics, closers::push);
      backendRuntime = backend.newRuntime(env, context);
      var buffers = new BufferPool(env, backendRuntime.bufferBytes());
      closers.push(buffers::close);

      List<Path> configured =
          disks.stream().map(directory -> directory.resolve(backend.id())).toList();
      boolean inMemory = budget.cacheBytes() > 0;
      var disk =
          new DiskCache(
              env,
              inMemory ? List.of() : configured,
              inMemory ? budget.cacheBytes() : options.get(Settings.CACHE_SIZE),
              budget.indexBytes() / DiskCache.INDEX_BYTES_PER_BLOCK,
              options,
              env::now,
              metrics);
      closers.push(disk::close);
      if (role != Role.MOUNT_IN_USE) {
        disk.requireAnyDisk();
      }
      List<Path> directories = inMemory ? configured : disk.workingDirectories();

      group = new GroupRole(env, backend, directories, options, metrics);
      closers.push(group::close);
      cache =
          new BlockCache(
              env,
              buffers,
              disk,
              group.peers(),
              backendRuntime.origin(),
              backendRuntime.blockBytes(),
              options,
              metrics);
      closers.push(cache::close);
      backendRuntime.attach(cache, directories);
      closers.push(group::leave);
      group.join(cache, backendRuntime::downloadedBytes, isCacheServer);
      metrics.counterOf(Metric.CPU_THROTTLED_SECONDS, CpuThrottling::seconds);
      metrics.gauge(
          Metric.INFO,
          () -> 1,
          isCacheServer ? "cache-server" : "mount",
          Version.CURRENT,
          backend.name(),
          options.get(GroupSettings.NAME),
          group.memberId());
    } catch (RuntimeException e) {
      closers.forEach(Runnable::run);
      throw e;
    }
  }

  /**
   * Opens the back end and starts the runtime of a new mount. If the back end, the cache or the
   * group cannot be used, it throws an exception whose message is fit for the user.
   */
  public static ClientRuntime start(Environment env, Access access, Options options) {
    return new ClientRuntime(env, openAndCheck(env, access, options), options, Role.NEW_MOUNT);
  }

  /**
   * Starts the runtime of a mount on a back end that the caller has opened and checked. The runtime
   * takes ownership of the back end.
   *
   * @param isInUse whether programs are already using the mount
   */
  public static ClientRuntime start(
      Environment env, Backend backend, Options options, boolean isInUse) {
    return new ClientRuntime(env, backend, options, isInUse ? Role.MOUNT_IN_USE : Role.NEW_MOUNT);
  }

  private static Backend openAndCheck(Environment env, Access access, Options options) {
    checkOptions(options);
    Backend backend = Backend.open(env, access, options);
    try {
      var _ = backend.checkStoreIfReachable();
      return backend;
    } catch (RuntimeException e) {
      backend.close();
      throw e;
    }
  }

  /** Rejects options that are invalid with any back end. */
  public static void checkOptions(Options options) {
    var _ = MemoryBudget.of(options);
    var _ = options.get(Settings.CACHE_DIR).resolve();
  }

  /**
   * Opens the back end and starts a cache server, with its metrics endpoint and its maintenance.
   */
  public static ClientRuntime startCacheServer(Environment env, Access access, Options options) {
    var runtime =
        new ClientRuntime(env, openAndCheck(env, access, options), options, Role.CACHE_SERVER);
    try {
      runtime.exportMetrics(false);
    } catch (LarderException e) {
      runtime.close();
      throw e;
    }
    runtime.backendRuntime.startMaintenance();
    return runtime;
  }

  /**
   * Creates the mount's file system, and must be called only once. The file system is read-only if
   * the options say so, or for the reason that {@link #readOnlyReason} then returns.
   */
  public synchronized FileSystem mount(
      RecoveryState recoveryState, boolean isTakeOver, String mountPoint) {
    long readAheadBytes =
        options.has(Settings.MAX_READAHEAD)
            ? options.get(Settings.MAX_READAHEAD)
            : (long) READ_AHEAD_BLOCKS * backendRuntime.blockBytes();
    FileSystem mounted =
        backendRuntime.mount(
            recoveryState,
            isTakeOver,
            mountPoint,
            (metadata, writable) ->
                new FileSystem(
                    env,
                    SealedSettings.isSealed(options)
                        ? openImage(metadata, recoveryState)
                        : metadata,
                    writable,
                    recoveryState,
                    cache,
                    options,
                    readAheadBytes,
                    metrics));
    closers.push(mounted::close);
    fileSystem = mounted;
    return mounted;
  }

  private MetadataReader openImage(MetadataReader volume, RecoveryState recoveryState) {
    var opened = new SealedImage(env, volume, cache, warmupContext(), recoveryState, options);
    closers.push(opened::close);
    image = opened;
    return opened.metadata();
  }

  /** Returns the image that the mount shows, if it is sealed. */
  public Optional<SealedImage> image() {
    return Optional.ofNullable(image);
  }

  /** Serves the metrics over HTTP. It never fails for a mount that {@code isInUse}. */
  public synchronized void exportMetrics(boolean isInUse) {
    closers.push(new MetricsExporter(env, options, metrics, health, isInUse)::close);
  }

  /** Returns why the mount is read-only, if its options asked for a writable one. */
  public Optional<String> readOnlyReason() {
    return backendRuntime.readOnlyReason();
  }

  /** See {@link BackendRuntime#checkStaleness}. */
  public void checkStaleness() {
    backendRuntime.checkStaleness();
  }

  /** Starts uploading all staged blocks without their delay, and returns what is left to upload. */
  public Staging.Backlog expediteUploads() {
    return backendRuntime.expediteUploads();
  }

  /**
   * Stores everything that was written, however long that takes, and ends the session. It is called
   * after the unmount.
   */
  public void finish() {
    Optional.ofNullable(fileSystem).ifPresent(FileSystem::close);
    backendRuntime.finish();
  }

  /** Returns the context of a warm-up of the local cache, which leads to that of the group. */
  public WarmupContext warmupContext() {
    return group.warmupContext(cache);
  }

  /** Describes an inode of the mount for {@code larder info}. */
  public InodeInfo inspect(long inode) {
    if (image != null) {
      throw LarderException.unsupported(
          "the files of a sealed data set lie in its image; 'larder info --meta' describes that");
    }
    return backendRuntime.inspect(requireNonNull(fileSystem).root(), inode);
  }

  public MemoryBudget budget() {
    return budget;
  }

  public Metrics metrics() {
    return metrics;
  }

  @Override
  public synchronized void close() {
    while (!closers.isEmpty()) {
      closers.pop().run();
    }
  }
}
