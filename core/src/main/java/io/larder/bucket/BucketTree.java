package io.larder.bucket;

import io.larder.base.Environment;
import io.larder.base.Metric;
import io.larder.base.Metrics;
import io.larder.cache.BlockCache;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.fs.Destination;
import io.larder.fs.Source;
import io.larder.journal.Journal;
import io.larder.journal.SharedMap;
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
 * Puts a bucket's names together as a {@link Source}, and for a mount that writes, as a {@link
 * Destination}.
 */
public final class BucketTree implements AutoCloseable {
  /** The share of the heap that listings may take. */
  private static final int HEAP_DIVISOR = 4;

  private static final long MIN_SHELF_BYTES = 64 * Units.MIB;
  private static final int CACHE_SIZE_PER_SHELF_BYTE = 100;

  private final Environment env;
  private final Bucket bucket;
  private final Folders folders;
  private final Catalog catalog;
  private final Nodes nodes;
  private final BucketSource source;
  private final Deque<Runnable> closers = new ConcurrentLinkedDeque<>();

  /**
   * What a mount lends its tree.
   *
   * @param nodeBytes the shared memory for inodes
   * @param held the inodes that must not be forgotten
   * @param cacheDirectory where listings are kept, if there is a disk
   */
  public record Mounted(
      Journal journal,
      long nodeBytes,
      Supplier<Collection<Long>> held,
      Optional<Path> cacheDirectory,
      BucketOrigin origin) {}

  private BucketTree(
      Environment env,
      Bucket bucket,
      Nodes nodes,
      @Nullable Shelf shelf,
      Options options,
      Metrics metrics) {
    this.env = env;
    LongSupplier clock = newClock(env);
    // A new file is looked up first, and must not wait for longer than its write would.
    boolean writes = options.get(BucketSettings.WRITABLE) && !options.get(Settings.READ_ONLY);
    this.bucket = bucket;
    this.nodes = nodes;
    this.folders = new Folders(env, Runtime.getRuntime().maxMemory() / HEAP_DIVISOR, shelf, clock);
    this.catalog =
        new Catalog(
            bucket.link(),
            new Lister(metrics),
            folders,
            clock,
            options.get(BucketSettings.LIST_CACHE),
            writes ? Transfers.patience(options) : Settings.patience(options));
    this.source = new BucketSource(bucket.url().bucket(), catalog, nodes, options);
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
        new Nodes(env, bucket.url().prefix(), NodeTable.onHeap(bytes), NodeTable.onHeap(bytes)),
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
                    .filter(inode -> Nodes.isDirectory(inode) == directories)
                    .toList();
    var nodes =
        new Nodes(
            env,
            bucket.url().prefix(),
            NodeTable.in(
                new SharedMap(
                    mount.journal().fileNodes(), mount.nodeBytes() / 3 * 2, held.apply(false))),
            NodeTable.in(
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
                .map(directory -> new Shelf(env, directory, shelfBytes))
                .orElse(null),
            options,
            metrics);
    mount.origin().reportTo(tree.catalog::doubt);
    return tree;
  }

  public Source source() {
    return source;
  }

  /** A directory's path from the top; empty if the inode is not known. */
  public String pathOf(long directory) {
    return source.pathOf(directory);
  }

  /** Whether there is anything to show while the bucket does not answer. */
  public boolean remembersTop() {
    Folder top = folders.get(nodes.top());
    folders.recall(top);
    return !top.whole().isEmpty() || !top.latest().isEmpty() || !top.facts().isEmpty();
  }

  public Destination destination(
      BlockCache cache, BucketOrigin origin, Options options, Metrics metrics) {
    var transfers = new Transfers(env, bucket.link(), options, metrics);
    var recaching = new Recaching(env, bucket.url().bucket(), cache, options);
    closers.push(transfers::close);
    closers.push(recaching::close);
    origin.consult(recaching);
    var drafts = new Drafts(env, bucket.url(), source, catalog, nodes, transfers, recaching);
    return new Destination(
        new BucketSink(source, catalog, nodes, drafts, transfers, recaching),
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
