package io.larder.backend.bucket;

import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.InodeNumbers;
import io.larder.backend.bucket.inode.InodeStamps;
import io.larder.backend.bucket.inode.InodeTable;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.backend.bucket.listing.CachedDirectories;
import io.larder.backend.bucket.listing.CachedDirectory;
import io.larder.backend.bucket.listing.DirectoryTimes;
import io.larder.backend.bucket.listing.Lister;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.listing.ListingDiskCache;
import io.larder.backend.bucket.scratch.ScratchSpace;
import io.larder.backend.bucket.upload.CacheUpdater;
import io.larder.backend.bucket.upload.PendingUploads;
import io.larder.backend.bucket.upload.WriteContext;
import io.larder.backend.bucket.upload.WriteRequests;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.os.shm.SharedMap;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.spi.WritableBackend;
import java.nio.file.Path;
import java.util.Collection;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Wires a bucket's listings and inodes into a {@link MetadataReader} and, for a writable mount, its
 * uploads into a {@link WritableBackend}.
 */
final class BucketTree implements AutoCloseable {
  /** The cached listings may use the heap's size divided by this. */
  private static final int HEAP_DIVISOR = 4;

  private static final long MIN_DISK_CACHE_BYTES = 64 * Units.MIB;

  /** The listings on disk may use {@code cache-size} divided by this. */
  private static final int DISK_CACHE_DIVISOR = 100;

  private final Environment env;
  private final Bucket bucket;
  private final CachedDirectories directories;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final KeyLocks locks;
  private final PosixMetadataCache posix;
  private final BucketMetadataReader metadata;
  private final Deque<Runnable> closers = new ConcurrentLinkedDeque<>();
  private volatile @Nullable ScratchSpace scratch;

  /**
   * What a mount provides to its tree.
   *
   * @param inodeTableBytes the size of the inode tables in shared memory
   * @param heldInodes the inodes that must not be evicted from those tables
   * @param cacheDirectory where to keep listings, if there is a cache disk
   */
  record MountContext(
      RecoveryState recoveryState,
      long inodeTableBytes,
      Supplier<Collection<Long>> heldInodes,
      Optional<Path> cacheDirectory,
      BlockCache cache,
      BucketOrigin origin) {}

  private BucketTree(
      Environment env,
      Bucket bucket,
      InodeMapper inodes,
      @Nullable ListingDiskCache diskCache,
      BucketMetadataReader.BlockSource links,
      Options options,
      Metrics metrics) {
    this.env = env;
    LongSupplier clock = newClock(env);
    // Creating a file begins with a lookup, which must not wait longer than the write itself would.
    RetryPolicy retryPolicy =
        isWritable(options) ? WriteRequests.retryPolicy(options) : Settings.retryPolicy(options);
    this.bucket = bucket;
    this.inodes = inodes;
    this.directories =
        new CachedDirectories(
            env, Runtime.getRuntime().maxMemory() / HEAP_DIVISOR, diskCache, clock);
    this.listings =
        new ListingCache(
            bucket.requests(),
            new Lister(metrics),
            directories,
            new DirectoryTimes(env, new InodeStamps(inodes)),
            clock,
            options.get(BucketSettings.LIST_CACHE),
            retryPolicy);
    this.locks = new KeyLocks(env);
    this.posix =
        new PosixMetadataCache(env, bucket.requests(), inodes, retryPolicy, options, metrics);
    this.metadata =
        new BucketMetadataReader(
            bucket.url().bucket(), listings, inodes, locks, posix, links, options);
    closers.push(directories::close);
    metrics.gauge(Metric.BUCKET_LISTING_BYTES, directories::usedBytes);
  }

  /**
   * Returns a strictly increasing clock in nanoseconds. It starts from the wall clock, so that its
   * times can be compared with those that an earlier process saved.
   */
  private static LongSupplier newClock(Environment env) {
    long offset = TimeUnit.MILLISECONDS.toNanos(env.now().toEpochMilli()) - env.nanoTime();
    var last = new AtomicLong();
    return () ->
        last.accumulateAndGet(offset + env.nanoTime(), (before, now) -> Math.max(before + 1, now));
  }

  /**
   * Creates the tree of a process that mounts nothing. It starts no thread, and need not be closed.
   */
  static BucketTree of(Environment env, Bucket bucket, Options options) {
    long bytes = Math.min(32 * Units.MIB, Runtime.getRuntime().maxMemory() / 16);
    return new BucketTree(
        env,
        bucket,
        new InodeMapper(
            env,
            bucket.url().prefix(),
            InodeTable.onHeap(bytes),
            InodeTable.onHeap(bytes),
            List::of,
            () -> 0),
        null,
        (block, into) ->
            new BucketOrigin(env, bucket, options, new Metrics()).download(block, 0, into),
        options,
        new Metrics());
  }

  static BucketTree of(
      Environment env, Bucket bucket, MountContext mount, Options options, Metrics metrics) {
    Function<Boolean, Supplier<Collection<Long>>> heldInodes =
        directories ->
            () ->
                mount.heldInodes().get().stream()
                    .filter(inode -> InodeNumbers.isDirectory(inode) == directories)
                    .toList();
    var inodes =
        new InodeMapper(
            env,
            bucket.url().prefix(),
            InodeTable.in(
                new SharedMap(
                    mount.recoveryState().fileInodes(),
                    mount.inodeTableBytes() / 3 * 2,
                    heldInodes.apply(false))),
            InodeTable.in(
                new SharedMap(
                    mount.recoveryState().directoryInodes(),
                    mount.inodeTableBytes() / 3,
                    heldInodes.apply(true))),
            mount.heldInodes(),
            mount.recoveryState()::directoryRenames);
    long diskCacheBytes =
        Math.max(MIN_DISK_CACHE_BYTES, options.get(Settings.CACHE_SIZE) / DISK_CACHE_DIVISOR);
    var tree =
        new BucketTree(
            env,
            bucket,
            inodes,
            mount
                .cacheDirectory()
                .map(directory -> new ListingDiskCache(env, directory, diskCacheBytes))
                .orElse(null),
            (block, into) ->
                mount.cache().read(block, 0, into, BlockCache.Intent.START, Retention.Plain.READ),
            options,
            metrics);
    mount.origin().onStaleObject(tree.listings::invalidate);
    return tree;
  }

  MetadataReader metadataReader() {
    return metadata;
  }

  /** Returns a directory's path from the root, or an empty string if the inode is unknown. */
  String pathOf(long directory) {
    return metadata.pathOf(directory);
  }

  /**
   * Returns whether anything of the root directory is cached, and so can be shown while the bucket
   * is down.
   */
  boolean hasCachedRoot() {
    CachedDirectory root = directories.get(inodes.rootKey());
    directories.restore(root);
    return !root.complete().isEmpty() || !root.latest().isEmpty() || !root.observations().isEmpty();
  }

  /**
   * Creates the parts that write to the bucket.
   *
   * @param layout the layout of uploads whose parts can grow
   */
  WritableBackend writableBackend(
      MountContext mount,
      ScratchSpace.Places places,
      PartLayout layout,
      Options options,
      Metrics metrics) {
    var writes = new WriteRequests(env, bucket.requests(), options, metrics);
    var cacheUpdater = new CacheUpdater(env, bucket.url().bucket(), mount.cache(), options);
    int scratchBlockBytes = (int) Math.min(ScratchSpace.BLOCK_BYTES, layout.firstBytes() / 4);
    var space =
        new ScratchSpace(env, places, scratchBlockBytes, cacheUpdater::awaitIdle, options, metrics);
    scratch = space;
    closers.push(space::close);
    closers.push(writes::close);
    closers.push(cacheUpdater::close);
    mount.origin().useCacheUpdater(cacheUpdater);
    var context =
        new WriteContext(
            metadata,
            listings,
            inodes,
            locks,
            writes,
            mount.cache(),
            cacheUpdater,
            mount.recoveryState());
    var uploads = new PendingUploads(env, bucket.url(), context, space, layout);
    return new WritableBackend(
        new BucketMetadataWriter(env, context, uploads, posix, options), uploads, new NoLocks());
  }

  /** Called when the mount has ended, and so has no successor. */
  void deleteScratchFiles() {
    Optional.ofNullable(scratch).ifPresent(ScratchSpace::deleteAll);
  }

  static boolean isWritable(Options options) {
    return options.get(BucketSettings.WRITABLE) && !options.get(Settings.READ_ONLY);
  }

  @Override
  public void close() {
    for (Runnable closer = closers.poll(); closer != null; closer = closers.poll()) {
      closer.run();
    }
  }
}
