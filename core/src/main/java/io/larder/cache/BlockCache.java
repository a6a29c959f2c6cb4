package io.larder.cache;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.metrics.WaitTimes;
import io.larder.cache.memory.BlockLoader;
import io.larder.cache.memory.MemoryBlocks;
import io.larder.cache.memory.MemoryBlocks.Block;
import io.larder.cache.resident.ResidentFiles;
import io.larder.config.CacheSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.Posix;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.SequencedSet;
import java.util.concurrent.Future;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;

/**
 * Serves blocks from the nearest place that has them: memory, a local disk, a peer in the cache
 * group, then the origin. All readers of a block in this process share one download.
 *
 * <p>A small read that is not part of a stream fetches only its own range, and the {@code prefetch}
 * option then brings the whole block in the background. A second small read of the same block
 * fetches the block itself. If the origin cannot read ranges, as with compressed blocks, blocks are
 * always fetched whole.
 */
public final class BlockCache implements AutoCloseable {
  private static final Duration READER_BUFFER_TIMEOUT = Duration.ofSeconds(60);

  private static final Duration PEEK_AFTER = Duration.ofSeconds(1);
  private static final Duration SWEEP_PERIOD = Duration.ofSeconds(2);
  private static final int REMEMBERED_SMALL_READS = 4096;

  /** What the reader is likely to read next, which decides how much the cache fetches. */
  public enum Intent {
    /** The read is part of a sequential stream, so the rest of the block will be needed. */
    STREAM,
    /** The read is at the start of a file, so the rest of the block will probably be needed. */
    START,
    /** The read is of a large file's footer, which will probably be read again. */
    TAIL,

    /** The read follows no known pattern. */
    RANDOM,
    /** No more of the block will be needed here, so another member is asked only for the range. */
    EXACT,
    /** The caller cannot wait for a download, so a miss fails with {@link Reason#NOT_CACHED}. */
    CACHED_ONLY
  }

  private final Environment env;
  private final MemoryBlocks memory;
  private final long bufferBytes;
  private final DiskCache disk;
  private final BlockParts parts;
  private final Peers peers;
  private final Origin origin;
  private final BlockLoader loader;
  private final BlockExchange exchange;
  private final WarmupTarget warmupTarget;
  private final ResidentFiles residents;
  private final int wholeBlockBytes;

  /** Whether it is worth fetching more than was asked for, in order to cache it. */
  private final boolean fetchesMore;

  private final boolean prefetches;
  private final boolean partialOnly;
  private final boolean cachesLargeWrites;
  private final Semaphore prefetchSlots;
  private final SequencedSet<BlockId> smallReads = new LinkedHashSet<>();
  private final ReadMeters meters;
  private final CachePressureMeter pressureMeter;
  private final Periodic sweeper;

  /**
   * @param wholeBlockBytes the length of a full block; a shorter block is a small file, or the end
   *     of a large one
   */
  public BlockCache(
      Environment env,
      BufferPool pool,
      DiskCache disk,
      Peers peers,
      Origin origin,
      int wholeBlockBytes,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.memory = new MemoryBlocks(env, pool);
    this.bufferBytes = pool.capacityBytes();
    this.disk = disk;
    this.parts = new BlockParts(disk);
    this.peers = peers;
    this.origin = origin;
    this.loader = new BlockLoader(env, memory, pool.capacityBytes(), disk, peers, origin);
    this.exchange = new BlockExchange(memory, disk, loader);
    this.residents = new ResidentFiles(env, disk, loader, options, metrics);
    this.warmupTarget = new LocalWarmupTarget(env, memory, disk, loader, peers, residents);
    this.wholeBlockBytes = wholeBlockBytes;
    this.fetchesMore = disk.isEnabled() && options.get(Settings.CACHE_SIZE) > 0;
    this.prefetches = fetchesMore && options.get(Settings.PREFETCH) > 0;
    this.partialOnly = options.get(CacheSettings.PARTIAL_ONLY);
    this.cachesLargeWrites = options.get(CacheSettings.LARGE_WRITE) && !partialOnly;
    this.prefetchSlots = new Semaphore(options.get(Settings.PREFETCH));
    this.meters = new ReadMeters(metrics);
    this.pressureMeter = new CachePressureMeter(metrics);
    metrics.gauge(Metric.BUFFER_USED_BYTES, pool::usedBytes);
    this.sweeper =
        env.every(
            "buffer-sweep",
            SWEEP_PERIOD,
            () -> {
              memory.dropIdle();
              pool.trimUnused();
              pressureMeter.update(SWEEP_PERIOD);
            });
  }

  /** Fills the buffer with the block's bytes from the offset on. */
  public void read(
      BlockKey key, int offset, MemorySegment into, Intent intent, Retention retention) {
    long start = env.nanoTime();
    try {
      WaitTimes.On source =
          intent == Intent.CACHED_ONLY
              ? readCached(key, offset, into, retention)
              : readWithBuffer(key, offset, into, intent, retention);
      meters.record(source, into.byteSize(), env.nanoTime() - start);
    } catch (LarderException e) {
      // The object store is tried last, so the time of a failed read is attributed to it.
      WaitTimes.add(WaitTimes.On.STORE, env.nanoTime() - start);
      throw e;
    }
  }

  private WaitTimes.On readCached(
      BlockKey key, int offset, MemorySegment into, Retention retention) {
    try (Block block = memory.join(key)) {
      if (block != null && block.loaded.state() == Future.State.SUCCESS) {
        block.read(offset, into);
        return loader.countRead(block, into.byteSize(), retention)
            ? WaitTimes.On.LOCAL
            : block.source;
      }
    }
    if (disk.read(key, offset, into, retention)) {
      return memory.unread().countRead(key.id(), into.byteSize());
    } else if (parts.read(key, offset, into, retention)) {
      return WaitTimes.On.LOCAL;
    } else if (origin.isOnlyHere(key) && origin.readsRanges()) {
      origin.download(key, offset, into);
      return WaitTimes.On.LOCAL;
    } else if (peek(key, offset, into)) {
      return WaitTimes.On.PEER;
    }
    throw new LarderException(Reason.NOT_CACHED, "no cache has the block");
  }

  /** Reads the range from a peer that has it cached. This needs no buffer from the pool. */
  private boolean peek(BlockKey key, int offset, MemorySegment into) {
    if (peers.isEmpty() || !loader.shouldAsk(key)) {
      return false;
    }
    int start = Checksums.spanStart(offset);
    int end = Checksums.spanEnd(key, offset + (int) into.byteSize());
    MemorySegment spans = Posix.mapAnonymous(end - start);
    try {
      boolean isFound = peers.peek(key, start, spans);
      if (isFound) {
        into.copyFrom(spans.asSlice(offset - start, into.byteSize()));
      }
      return isFound;
    } finally {
      Posix.unmap(spans);
    }
  }

  /**
   * Reads the range, and may download it. During an outage of the object store, waiting downloads
   * can hold every buffer in the pool. So if no buffer becomes free soon, this tries the caches,
   * which need none, before it waits any longer.
   */
  private WaitTimes.On readWithBuffer(
      BlockKey key, int offset, MemorySegment into, Intent intent, Retention retention) {
    if (peers.isEmpty()) {
      return readNearest(key, offset, into, intent, retention, READER_BUFFER_TIMEOUT);
    }
    if (!memory.isExhausted()) {
      try {
        return readNearest(key, offset, into, intent, retention, PEEK_AFTER);
      } catch (LarderException e) {
        if (e.reason() != Reason.OVERLOADED) {
          throw e;
        }
      }
    }
    try {
      return readCached(key, offset, into, retention);
    } catch (LarderException e) {
      if (e.reason() != Reason.NOT_CACHED) {
        throw e;
      }
      return readNearest(key, offset, into, intent, retention, READER_BUFFER_TIMEOUT);
    }
  }

  /** Returns where the bytes came from. */
  private WaitTimes.On readNearest(
      BlockKey key,
      int offset,
      MemorySegment into,
      Intent intent,
      Retention retention,
      Duration bufferTimeout) {
    Block block = memory.join(key);
    if (block == null) {
      if (disk.read(key, offset, into, retention)) {
        return memory.unread().countRead(key.id(), into.byteSize());
      }
      boolean isSmall = intent != Intent.STREAM && into.byteSize() <= key.lengthBytes() / 4;
      boolean caches =
          fetchesMore && retention != Retention.Plain.EXCLUDED && !peers.isKeptNearby(key);
      boolean cachesWhole = caches && !isExcludedAsWhole(key);
      if (intent == Intent.EXACT && origin.readsRanges() && loader.shouldAsk(key)) {
        return readSmall(key, offset, into, retention, /* caches= */ false, bufferTimeout);
      } else if (caches && intent == Intent.TAIL) {
        return readParts(key, offset, into, Retention.Plain.INDEX, bufferTimeout);
      } else if (isSmall && caches && !cachesWhole) {
        return readParts(key, offset, into, retention, bufferTimeout);
      } else if (isSmall && origin.readsRanges() && !(cachesWhole && wantsWhole(key, intent))) {
        return readSmall(key, offset, into, retention, cachesWhole, bufferTimeout);
      }
      block =
          loader.load(
              loadRequest(key, retention, true),
              loader.shouldAsk(key) ? bufferTimeout : READER_BUFFER_TIMEOUT);
    }
    try (Block reference = block) {
      reference.read(offset, into);
      return loader.countRead(reference, into.byteSize(), retention)
          ? WaitTimes.On.LOCAL
          : reference.source;
    }
  }

  private boolean isExcludedAsWhole(BlockKey key) {
    return partialOnly && key.lengthBytes() == wholeBlockBytes;
  }

  private BlockLoader.LoadRequest loadRequest(
      BlockKey key, Retention retention, boolean diskWasSearched) {
    return new BlockLoader.LoadRequest(
        key,
        retention,
        wouldKeep(key),
        retention == Retention.Plain.EXCLUDED ? BlockLoader.Source.ORIGIN : BlockLoader.Source.ANY,
        diskWasSearched);
  }

  /**
   * Returns whether a small read should fetch its whole block. The second small read of a block
   * does, so that readers do not depend on how far behind the prefetching is.
   */
  private boolean wantsWhole(BlockKey key, Intent intent) {
    synchronized (smallReads) {
      if (smallReads.size() == REMEMBERED_SMALL_READS) {
        smallReads.removeFirst();
      }
      return intent == Intent.START
          || intent == Intent.EXACT
          || (prefetches && !smallReads.add(key.id()));
    }
  }

  private WaitTimes.On readSmall(
      BlockKey key,
      int offset,
      MemorySegment into,
      Retention retention,
      boolean caches,
      Duration bufferTimeout) {
    if (caches && !prefetches) {
      return readParts(key, offset, into, retention, bufferTimeout);
    }
    int start = Checksums.spanStart(offset);
    WaitTimes.On source = WaitTimes.On.STORE;
    if (retention != Retention.Plain.EXCLUDED && loader.shouldAsk(key)) {
      int end = Checksums.spanEnd(key, offset + (int) into.byteSize());
      try (Buffer spans = memory.acquire(end - start, bufferTimeout)) {
        source = fetchSpans(key, start, spans.bytes(), retention);
        into.copyFrom(spans.bytes().asSlice(offset - start, into.byteSize()));
      }
    } else {
      origin.download(key, offset, into);
    }
    if (!caches) {
      disk.countBypassed(into.byteSize());
    } else if (prefetchSlots.tryAcquire()) {
      loader.loadInBackground(loadRequest(key, retention, true), prefetchSlots::release);
    }
    return source;
  }

  private WaitTimes.On readParts(
      BlockKey key, int offset, MemorySegment into, Retention retention, Duration bufferTimeout) {
    if (parts.read(key, offset, into, retention)) {
      return WaitTimes.On.LOCAL;
    }
    int start = BlockParts.startOf(offset);
    int length = BlockParts.endOf(key, offset + (int) into.byteSize()) - start;
    if (origin.readsRanges()) {
      try (Buffer range = memory.acquire(length, bufferTimeout)) {
        WaitTimes.On source = fetchSpans(key, start, range.bytes(), retention);
        into.copyFrom(range.bytes().asSlice(offset - start, into.byteSize()));
        parts.write(key, start, range.bytes(), retention);
        return source;
      }
    }
    try (Block block =
        loader.load(loadRequest(key, Retention.Plain.READ, true), READER_BUFFER_TIMEOUT)) {
      block.read(offset, into);
      parts.write(key, start, block.bytes().asSlice(start, length), retention);
      return block.source;
    }
  }

  private WaitTimes.On fetchSpans(
      BlockKey key, int start, MemorySegment into, Retention retention) {
    if (loader.shouldAsk(key)) {
      return peers.read(key, start, into, retention, loader)
          ? WaitTimes.On.PEER
          : WaitTimes.On.STORE;
    }
    origin.download(key, start, into);
    return WaitTimes.On.STORE;
  }

  /** Starts to fetch a block that will be read soon. Returns false if no buffer can be spared. */
  public boolean readAhead(BlockKey key, Retention retention) {
    return loader.loadInBackground(loadRequest(key, retention, false), () -> {});
  }

  /**
   * Returns whether the block is in this process's memory, on its disks, or being loaded. The check
   * does no I/O, so the result may be out of date.
   */
  public boolean has(BlockKey key) {
    return memory.contains(key) || disk.mayHave(key.id());
  }

  /** Returns whether this block would be offered to the local disks after it is fetched. */
  public boolean wouldKeep(BlockKey key) {
    return !isExcludedAsWhole(key) && !peers.isKeptNearby(key);
  }

  /** Returns whether a part of a block can be downloaded without the rest. */
  public boolean readsRanges() {
    return origin.readsRanges();
  }

  /** Adds a program's read to the group's access statistics for the directory. */
  public void countRead(long directory, long lengthBytes) {
    peers.countRead(directory, lengthBytes);
  }

  public CachePressure pressure() {
    return pressureMeter.pressure();
  }

  public WarmupTarget warmupTarget() {
    return warmupTarget;
  }

  public ResidentFiles residents() {
    return residents;
  }

  public BlockExchange exchange() {
    return exchange;
  }

  /** Offers a newly written block to the local cache and the group. The bytes are borrowed. */
  public void written(BlockKey key, MemorySegment block, Retention retention) {
    List<Pin> pins = retention instanceof Retention.Pinned(Pin pin) ? List.of(pin) : List.of();
    boolean isOwnedHere =
        retention != Retention.Plain.EXCLUDED
            && retention != Retention.Plain.DISPOSABLE
            && peers.fill(key, block, pins, loader);
    // A small block is likely to be read back soon.
    boolean wanted =
        key.lengthBytes() < wholeBlockBytes || cachesLargeWrites || !pins.isEmpty() || isOwnedHere;
    if (wanted && disk.isEnabled() && retention != Retention.Plain.EXCLUDED) {
      disk.write(key, block, Checksums.ofBlock(key, block), retention);
    }
  }

  /**
   * Returns true if there are no cached blocks and no peers, so that {@link #drop} has no effect.
   */
  public boolean isEmpty() {
    return disk.isEmpty() && peers.isEmpty();
  }

  /** Removes a block that no file needs any more from this cache and from the peers. */
  public void drop(BlockKey key) {
    warmupTarget.evict(key);
    peers.drop(key);
  }

  /** Returns the size of the buffer pool. */
  public long bufferBytes() {
    return bufferBytes;
  }

  /**
   * Takes a buffer from the pool for work other than caching. Blocks that are not in use are
   * dropped from memory if that is needed to free one.
   */
  public Buffer acquireBuffer(int lengthBytes, Duration timeout) {
    return memory.acquire(lengthBytes, timeout);
  }

  /** Takes a buffer from the pool for work other than caching, or returns null rather than wait. */
  public @Nullable Buffer tryAcquireBuffer(int lengthBytes) {
    return memory.tryAcquire(lengthBytes);
  }

  public DiskCache disk() {
    return disk;
  }

  @Override
  public void close() {
    sweeper.close();
    residents.close();
    loader.close();
    memory.dropAll();
  }

  /** Fills the buffer from the local disks only. Returns false if they do not have the block. */
  public boolean readLocal(BlockKey key, int offset, MemorySegment into) {
    return disk.read(key, offset, into, Retention.Plain.WRITTEN);
  }

  /** Offers a block to the local disks only. The bytes are borrowed. */
  public void writeLocal(BlockKey key, MemorySegment block) {
    disk.write(key, block, Checksums.ofBlock(key, block), Retention.Plain.WRITTEN);
  }

  /** Returns the block's pin with the latest deadline, if the block is pinned in this cache. */
  public Optional<Pin> pinOf(BlockKey key) {
    return disk.pinsOf(key.id()).stream().max(Comparator.comparing(Pin::until));
  }
}
