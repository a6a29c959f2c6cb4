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
import io.larder.config.Settings;
import io.larder.os.buffer.BufferPool;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.warmup.WarmupContext;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** A back end with its caches and its place in a cache group: all that a mount or a server runs. */
public final class ClientRuntime implements AutoCloseable {
  private static final int READ_AHEAD_BLOCKS = 8;

  private enum Role {
    CACHE_SERVER,
    NEW_MOUNT,
    /** Programs are waiting for it, so it goes on without a cache disk if it must. */
    MOUNT_IN_USE
  }

  private final Environment env;
  private final Options options;
  private final MemoryBudget budget;
  private final Metrics metrics = new Metrics();
  private final BackendHealth health;
  private final BackendRuntime works;
  private final BlockCache cache;
  private final GroupRole group;

  /** What to close, last opened first. */
  private final Deque<Runnable> closers = new ArrayDeque<>();

  private volatile @Nullable FileSystem fileSystem;

  private ClientRuntime(Environment env, Backend backend, Options options, Role role) {
    boolean isCacheServer = role == Role.CACHE_SERVER;
    this.env = env;
    this.options = options;
    this.health = backend.health();
    closers.push(backend::close);
    try {
      budget = MemoryBudget.of(options);
      List<Path> disks = options.get(Settings.CACHE_DIR).resolve();
      backend.health().showIn(metrics);
      var setting = new BackendRuntime.Setting(options, budget, metrics, closers::push);
      works = backend.newRuntime(env, setting);
      var blocks = new BufferPool(env, works.bufferBytes());
      closers.push(blocks::close);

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
              blocks,
              disk,
              group.peers(),
              works.origin(),
              works.blockBytes(),
              options,
              metrics);
      closers.push(cache::close);
      works.attach(cache, directories);
      closers.push(group::leave);
      group.join(cache, works::downloadedBytes, isCacheServer);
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

  /** Fails with one sentence if the back end, the cache or the group cannot be used. */
  public static ClientRuntime start(Environment env, Access access, Options options) {
    return new ClientRuntime(env, checked(env, access, options), options, Role.NEW_MOUNT);
  }

  /**
   * As {@link #start}, on a back end that the caller has opened and checked. Takes the back end.
   */
  public static ClientRuntime start(
      Environment env, Backend backend, Options options, boolean isInUse) {
    return new ClientRuntime(env, backend, options, isInUse ? Role.MOUNT_IN_USE : Role.NEW_MOUNT);
  }

  private static Backend checked(Environment env, Access access, Options options) {
    checkOptions(options);
    Backend backend = Backend.open(env, access, options);
    try {
      backend.checkStoreIfReachable();
      return backend;
    } catch (RuntimeException e) {
      backend.close();
      throw e;
    }
  }

  /** Refuses what is wrong whatever the back end is. */
  public static void checkOptions(Options options) {
    var _ = MemoryBudget.of(options);
    var _ = options.get(Settings.CACHE_DIR).resolve();
  }

  /** As {@link #start}, for a process that mounts nothing. */
  public static ClientRuntime startCacheServer(Environment env, Access access, Options options) {
    var engine = new ClientRuntime(env, checked(env, access, options), options, Role.CACHE_SERVER);
    try {
      engine.export(false);
    } catch (LarderException e) {
      engine.close();
      throw e;
    }
    engine.works.startUpkeep();
    return engine;
  }

  /**
   * Makes the one file system of a mount. It is read-only if the options say so, or for the reason
   * that {@link #readOnlyBecause} then gives.
   */
  public synchronized FileSystem mount(
      RecoveryState journal, boolean isTakeOver, String mountPoint) {
    long readAheadBytes =
        options.has(Settings.MAX_READAHEAD)
            ? options.get(Settings.MAX_READAHEAD)
            : (long) READ_AHEAD_BLOCKS * works.blockBytes();
    FileSystem mounted =
        works.mount(
            journal,
            isTakeOver,
            mountPoint,
            (source, destination) ->
                new FileSystem(
                    env, source, destination, journal, cache, options, readAheadBytes, metrics));
    closers.push(mounted::close);
    fileSystem = mounted;
    return mounted;
  }

  /** Serves the metrics over HTTP. For a mount that {@code isInUse} it never fails. */
  public synchronized void export(boolean isInUse) {
    closers.push(new MetricsExporter(env, options, metrics, health, isInUse)::close);
  }

  /** Why a mount that was to be writable is not. */
  public Optional<String> readOnlyBecause() {
    return works.readOnlyBecause();
  }

  /** Has staged blocks uploaded without delay, and says what is left. */
  public Staging.Backlog hurryUploads() {
    return works.hurryUploads();
  }

  /**
   * After the unmount: stores all that was written, however long it takes, and ends the session.
   */
  public void finish() {
    Optional.ofNullable(fileSystem).ifPresent(FileSystem::close);
    works.finish();
  }

  /** The group's owners if there is a group, else the local disk cache. */
  public WarmupContext warmTarget() {
    return group.warmTarget(cache);
  }

  public InodeInfo inspect(long inode) {
    return works.inspect(requireNonNull(fileSystem).root(), inode);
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
