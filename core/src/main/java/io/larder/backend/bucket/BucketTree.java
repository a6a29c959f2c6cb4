package io.larder.backend.bucket;

import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.InodeTable;
import io.larder.backend.bucket.listing.CachedDirectories;
import io.larder.backend.bucket.listing.CachedDirectory;
import io.larder.backend.bucket.listing.Lister;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.listing.ListingDiskCache;
import io.larder.backend.bucket.upload.CacheUpdater;
import io.larder.backend.bucket.upload.PendingUploads;
import io.larder.backend.bucket.upload.WriteRequests;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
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
import java.util.Optional;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Puts a bucket's names together as a {@link MetadataReader}, and for a mount that writes, as a
 * {@link WritableBackend}.
 */
public final class BucketTree implements AutoCloseable {
  /** The share of the heap that listings may take. */
  private static final int HEAP_DIVISOR = 4;

  private static final long MIN_SHELF_BYTES = 64 * Units.MIB;
  private static final int CACHE_SIZE_PER_SHELF_BYTE = 100;

  private final Environment env;
  private final Bucket bucket;
  private final CachedDirectories folders;
  private final ListingCache catalog;
  private final InodeMapper nodes;
  private final BucketMetadataReader source;
  private final Deque<Runnable> closers = new ConcurrentLinkedDeque<>();

  /**
   * What a mount lends its tree.
   *
   * @param nodeBytes the shared memory for inodes
   * @param held the inodes that must not be forgotten
   * @param cacheDirectory where listings are kept, if there is a disk
   */
  public record Mounted(
      RecoveryState journal,
      long nodeBytes,
      Supplier<Collection<Long>> held,
      Optional<Path> cacheDirectory,
      BucketOrigin origin) {}

  private BucketTree(
      Environment env,
      Bucket bucket,
      InodeMapper nodes,
      @Nullable ListingDiskCache shelf,
      Options options,
      Metrics metrics) {
    this.env = env;
    LongSupplier clock = newClock(env);
    // A new file is looked up first, and must not wait for longer than its write would.
    boolean writes = options.get(BucketSettings.WRITABLE) && !options.get(Settings.READ_ONLY);
    this.bucket = bucket;
    this.nodes = nodes;
    this.folders =
        new CachedDirectories(env, Runtime.getRuntime().maxMemory() / HEAP_DIVISOR, shelf, clock);
    this.catalog =
        new ListingCache(
            bucket.link(),
            new Lister(metrics),
            folders,
            clock,
            options.get(BucketSettings.LIST_CACHE),
            writes ? WriteRequests.patience(options) : Settings.patience(options));
    this.source = new BucketMetadataReader(bucket.url().bucket(), catalog, nodes, options);
    closers.push(folders::close);
    metrics.gauge(Metric.BUCKET_LISTING_BYTES, folders::usedBytes);
  }

  /**
   * Nanoseconds since 1970 as they were at its start, so that an earlier process's times compare.
   * It never repeats.
   */
  private static LongSupplier newClock(Environment env) {
    long offset = TimeUnit.MILLISECONDS.toNanos(env.now().toEpochMilli()) - env.nanoTime();
    var last = new AtomicLong();
    return () ->
        last.accumulateAndGet(offset + env.nanoTime(), (before, now) -> Math.max(before + 1, now));
  }

  /** For a process that mounts nothing. It starts no thread, and need not be closed. */
  public static BucketTree of(Environment env, Bucket bucket, Options options) {
    long bytes = Math.min(32 * Units.MIB, Runtime.getRuntime().maxMemory() / 16);
    return new BucketTree(
        env,
        bucket,
        new InodeMapper(
            env, bucket.url().prefix(), InodeTable.onHeap(bytes), InodeTable.onHeap(bytes)),
        null,
        options,
        new Metrics());
  }

  public static BucketTree of(
      Environment env, Bucket bucket, Mounted mount, Options options, Metrics metrics) {
    Function<Boolean, Supplier<Collection<Long>>> held =
        directories ->
            () ->
                mount.held().get().stream()
                    .filter(inode -> InodeMapper.isDirectory(inode) == directories)
                    .toList();
    var nodes =
        new InodeMapper(
            env,
            bucket.url().prefix(),
            InodeTable.in(
                new SharedMap(
                    mount.journal().fileNodes(), mount.nodeBytes() / 3 * 2, held.apply(false))),
            InodeTable.in(
                new SharedMap(
                    mount.journal().directoryNodes(), mount.nodeBytes() / 3, held.apply(true))));
    long shelfBytes =
        Math.max(MIN_SHELF_BYTES, options.get(Settings.CACHE_SIZE) / CACHE_SIZE_PER_SHELF_BYTE);
    var tree =
        new BucketTree(
            env,
            bucket,
            nodes,
            mount
                .cacheDirectory()
                .map(directory -> new ListingDiskCache(env, directory, shelfBytes))
                .orElse(null),
            options,
            metrics);
    mount.origin().reportTo(tree.catalog::doubt);
    return tree;
  }

  public MetadataReader source() {
    return source;
  }

  /** A directory's path from the top; empty if the inode is not known. */
  public String pathOf(long directory) {
    return source.pathOf(directory);
  }

  /** Whether there is anything to show while the bucket does not answer. */
  public boolean remembersTop() {
    CachedDirectory top = folders.get(nodes.top());
    folders.recall(top);
    return !top.whole().isEmpty() || !top.latest().isEmpty() || !top.facts().isEmpty();
  }

  public WritableBackend destination(
      BlockCache cache, BucketOrigin origin, Options options, Metrics metrics) {
    var transfers = new WriteRequests(env, bucket.link(), options, metrics);
    var recaching = new CacheUpdater(env, bucket.url().bucket(), cache, options);
    closers.push(transfers::close);
    closers.push(recaching::close);
    origin.consult(recaching);
    var drafts =
        new PendingUploads(env, bucket.url(), source, catalog, nodes, transfers, recaching);
    return new WritableBackend(
        new BucketMetadataWriter(source, catalog, nodes, drafts, transfers, recaching),
        drafts,
        new NoLocks());
  }

  public static int blockBytes() {
    return ObjectVersion.BLOCK_BYTES;
  }

  @Override
  public void close() {
    for (Runnable closer = closers.poll(); closer != null; closer = closers.poll()) {
      closer.run();
    }
  }
}
