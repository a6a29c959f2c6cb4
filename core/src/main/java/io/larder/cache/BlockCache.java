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

/** Serves blocks from the nearest place that has them: memory, disk, a peer, then the origin. */
public final class BlockCache implements AutoCloseable {
  private static final Duration READER_PATIENCE = Duration.ofSeconds(60);

  private static final Duration PEEK_AFTER = Duration.ofSeconds(1);
  private static final Duration SWEEP = Duration.ofSeconds(2);
  private static final int REMEMBERED_SMALL_READS = 4096;

  /** What a reader is likely to want next. */
  public enum Intent {
    /** The rest of the block. */
    STREAM,
    /** The rest of the block, though this is only the start of a file. */
    START,
    /** The same bytes again, as they are the footer of a large file. */
    TAIL,
    RANDOM,
    /** Unknown, and it cannot wait for a download: a miss fails with {@link Reason#NOT_CACHED}. */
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
  private final WarmupTarget stock;
  private final int wholeBlockBytes;

  /** Whether it is worth fetching more than was asked for, in order to cache it. */
  private final boolean fetchesMore;

  private final boolean prefetches;
  private final boolean partialOnly;
  private final boolean cachesLargeWrites;
  private final Semaphore prefetchSlots;
  private final SequencedSet<BlockId> smallReads = new LinkedHashSet<>();
  private final ReadMeters meters;
  private final CachePressureMeter strain;
  private final Periodic sweeper;

  /** A block of less than {@code wholeBlockBytes} is a small file, or the end of a large one. */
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
    this.stock = new LocalWarmupTarget(env, memory, disk, loader, peers);
    this.wholeBlockBytes = wholeBlockBytes;
    this.fetchesMore = disk.isEnabled() && options.get(Settings.CACHE_SIZE) > 0;
    this.prefetches = fetchesMore && options.get(Settings.PREFETCH) > 0;
    this.partialOnly = options.get(CacheSettings.PARTIAL_ONLY);
    this.cachesLargeWrites = options.get(CacheSettings.LARGE_WRITE) && !partialOnly;
    this.prefetchSlots = new Semaphore(options.get(Settings.PREFETCH));
    this.meters = new ReadMeters(metrics);
    this.strain = new CachePressureMeter(metrics);
    metrics.gauge(Metric.BUFFER_USED_BYTES, pool::usedBytes);
    this.sweeper =
        env.every(
            "buffer-sweep",
            SWEEP,
            () -> {
              memory.dropIdle();
              pool.trimUnused();
              strain.update(SWEEP);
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
      WaitTimes.add(WaitTimes.On.STORE, env.nanoTime() - start); // It is the last resort.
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

  /** Asks the peers for bytes that they have already. It needs no buffer of the pool. */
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

  /** Downloads that wait out an outage may hold every buffer. What the peers have needs none. */
  private WaitTimes.On readWithBuffer(
      BlockKey key, int offset, MemorySegment into, Intent intent, Retention retention) {
    if (peers.isEmpty()) {
      return readNearest(key, offset, into, intent, retention, READER_PATIENCE);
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
      return readNearest(key, offset, into, intent, retention, READER_PATIENCE);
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
      boolean cachesWhole = caches && !keepsOut(key);
      if (caches && intent == Intent.TAIL) {
        return readParts(key, offset, into, Retention.Plain.INDEX, bufferTimeout);
      } else if (isSmall && caches && !cachesWhole) {
        return readParts(key, offset, into, retention, bufferTimeout);
      } else if (isSmall && origin.readsRanges() && !(cachesWhole && wantsWhole(key, intent))) {
        return readSmall(key, offset, into, retention, cachesWhole, bufferTimeout);
      }
      block =
          loader.load(
              wish(key, retention, true), loader.shouldAsk(key) ? bufferTimeout : READER_PATIENCE);
    }
    try (Block held = block) {
      held.read(offset, into);
      return loader.countRead(held, into.byteSize(), retention) ? WaitTimes.On.LOCAL : held.source;
    }
  }

  private boolean keepsOut(BlockKey key) {
    return partialOnly && key.lengthBytes() == wholeBlockBytes;
  }

  private BlockLoader.Wish wish(BlockKey key, Retention retention, boolean wasSought) {
    return new BlockLoader.Wish(
        key,
        retention,
        wouldKeep(key),
        retention == Retention.Plain.EXCLUDED ? BlockLoader.Source.ORIGIN : BlockLoader.Source.ANY,
        wasSought);
  }

  /** A second small read fetches the block, however far behind the prefetching is. */
  private boolean wantsWhole(BlockKey key, Intent intent) {
    synchronized (smallReads) {
      if (smallReads.size() == REMEMBERED_SMALL_READS) {
        smallReads.removeFirst();
      }
      return intent == Intent.START || (prefetches && !smallReads.add(key.id()));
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
      loader.loadInBackground(wish(key, retention, true), prefetchSlots::release);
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
    try (Block block = loader.load(wish(key, Retention.Plain.READ, true), READER_PATIENCE)) {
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
    return loader.loadInBackground(wish(key, retention, false), () -> {});
  }

  /**
   * Whether the block is in this process's memory or on its disks, or on its way there. It is
   * quick, and may be out of date.
   */
  public boolean has(BlockKey key) {
    return memory.contains(key) || disk.mayHave(key.id());
  }

  /** Whether a block that is fetched is offered to this process's disks. */
  public boolean wouldKeep(BlockKey key) {
    return !keepsOut(key) && !peers.isKeptNearby(key);
  }

  /** Counts a program's read towards the hot spots of the group. */
  public void countRead(long directory, long lengthBytes) {
    peers.countRead(directory, lengthBytes);
  }

  public CachePressure strain() {
    return strain.strain();
  }

  public WarmupTarget stock() {
    return stock;
  }

  public BlockExchange exchange() {
    return exchange;
  }

  /** Offers a block that this process has written. The bytes are borrowed. */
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
      disk.write(key, block, Checksums.of(key, 0, block), retention);
    }
  }

  /** Whether there is nothing that {@link #drop} could free. */
  public boolean isEmpty() {
    return disk.isEmpty() && peers.isEmpty();
  }

  /** Frees what is cached of a block that no file needs any more, here and by peers. */
  public void drop(BlockKey key) {
    stock.evict(key);
    peers.drop(key);
  }

  /** The size of the pool that {@link #borrow} draws on. */
  public long bufferBytes() {
    return bufferBytes;
  }

  /** A buffer for other work, for which blocks that nobody holds give way. */
  public Buffer borrow(int lengthBytes, Duration patience) {
    return memory.acquire(lengthBytes, patience);
  }

  /** As {@link #borrow}, but null rather than waiting. */
  public @Nullable Buffer tryBorrow(int lengthBytes) {
    return memory.tryAcquire(lengthBytes);
  }

  public DiskCache disk() {
    return disk;
  }

  @Override
  public void close() {
    sweeper.close();
    loader.close();
    memory.dropAll();
  }

  /** Fills the buffer from this process's disks alone. Returns false if they lack the block. */
  public boolean readLocal(BlockKey key, int offset, MemorySegment into) {
    return disk.read(key, offset, into, Retention.Plain.WRITTEN);
  }

  /** Offers a block to this process's disks alone. The bytes are borrowed. */
  public void writeLocal(BlockKey key, MemorySegment block) {
    disk.write(key, block, Checksums.of(key, 0, block), Retention.Plain.WRITTEN);
  }

  /** The pin that holds the block here for the longest. */
  public Optional<Pin> pinOf(BlockKey key) {
    return disk.pinsOf(key.id()).stream().max(Comparator.comparing(Pin::until));
  }
}
