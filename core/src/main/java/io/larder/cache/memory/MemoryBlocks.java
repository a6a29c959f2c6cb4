package io.larder.cache.memory;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.WaitTimes;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.WritableByteChannel;
import java.time.Duration;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * The blocks that are in memory or being loaded. There is at most one {@link Block} for a key, so
 * all readers of a block share one download.
 *
 * <p>A block is dropped from memory once it is on disk and has been read completely, so read-ahead
 * does not depend on the disk keeping it. A block that the disk did not take stays for a few
 * seconds, or until its buffer is needed. The exception is a block that was read ahead from a peer.
 * It is cheap to fetch again, and a stream is faster if it reuses a few buffers than if it cycles
 * through the whole pool.
 *
 * <p>Buffers come from a pool of {@code buffer-size}. Read-ahead stops when three quarters of the
 * pool are in use, and readers wait when all of it is.
 */
public final class MemoryBlocks {
  private static final Duration SHORT_IDLE_TIMEOUT = Duration.ofSeconds(5);
  private static final Duration IDLE_TIMEOUT = Duration.ofSeconds(30);
  private static final Duration POLL = Duration.ofMillis(20);
  private static final Duration EXHAUSTED_AFTER = Duration.ofMillis(900);
  private static final double READ_AHEAD_SHARE = 0.75;

  private final Environment env;
  private final BufferPool pool;
  private final LinkedHashMap<BlockId, Block> blocks = new LinkedHashMap<>(64, 0.75f, true);

  private final UnreadBlocks unread = new UnreadBlocks();

  private volatile long exhaustedUntilNanos;

  public MemoryBlocks(Environment env, BufferPool pool) {
    this.exhaustedUntilNanos = env.nanoTime();
    this.env = env;
    this.pool = pool;
  }

  public UnreadBlocks unread() {
    return unread;
  }

  /**
   * Returns a reference to the block, which the caller must close, or null if it is not in memory.
   */
  public synchronized @Nullable Block join(BlockKey key) {
    Block block = blocks.get(key.id());
    if (block != null) {
      block.refCount++;
    }
    return block;
  }

  /**
   * Adds an empty block for the caller to load and close. Returns null if the block exists already.
   */
  synchronized @Nullable Block start(BlockKey key, boolean fromPeer) {
    if (blocks.containsKey(key.id())) {
      return null;
    }
    var block = new Block(key, fromPeer);
    blocks.put(key.id(), block);
    return block;
  }

  public synchronized boolean contains(BlockKey key) {
    return blocks.containsKey(key.id());
  }

  /**
   * Takes a buffer, and waits up to the timeout for one. It drops any block that is not in use if
   * that is needed.
   */
  public Buffer acquire(int lengthBytes, Duration timeout) {
    long start = env.nanoTime();
    Buffer buffer = pool.tryAcquire(lengthBytes, 1.0);
    while (buffer == null) {
      long now = env.nanoTime();
      if (now - start > EXHAUSTED_AFTER.toNanos()) {
        exhaustedUntilNanos = now + EXHAUSTED_AFTER.toNanos();
      }
      if (now - start > timeout.toNanos()) {
        throw pool.exhausted();
      }
      buffer = pool.tryAcquire(lengthBytes, dropOldest(_ -> true) ? Duration.ZERO : POLL);
    }
    return buffer;
  }

  /** Returns whether a caller has recently had to wait a long time for a buffer. */
  public boolean isExhausted() {
    return env.nanoTime() - exhaustedUntilNanos < 0;
  }

  public @Nullable Buffer tryAcquire(int lengthBytes) {
    Buffer buffer;
    do {
      buffer = pool.tryAcquire(lengthBytes, 1.0);
    } while (buffer == null && dropOldest(_ -> true));
    return buffer;
  }

  /**
   * Takes a buffer for read-ahead, or returns null. It never waits, and never drops a block that
   * was recently read ahead unless the disk has kept it.
   */
  public @Nullable Buffer tryAcquireForReadAhead(int lengthBytes) {
    Buffer buffer;
    do {
      buffer = pool.tryAcquire(lengthBytes, READ_AHEAD_SHARE);
    } while (buffer == null
        && dropOldest(
            block ->
                block.isFullyRead()
                    || block.admission == AdmissionResult.KEPT
                    || block.idleFor(SHORT_IDLE_TIMEOUT)));
    return buffer;
  }

  public void dropIdle() {
    dropAll(
        block ->
            block.idleFor(
                block.isFullyRead() || block.admission == AdmissionResult.KEPT
                    ? SHORT_IDLE_TIMEOUT
                    : IDLE_TIMEOUT));
  }

  public void dropAll() {
    dropAll(_ -> true);
  }

  private synchronized void dropAll(Predicate<Block> mayDrop) {
    blocks.values().stream()
        .filter(block -> block.refCount == 0 && mayDrop.test(block))
        .toList()
        .forEach(Block::drop);
  }

  public synchronized void drop(BlockKey key) {
    Optional.ofNullable(blocks.get(key.id())).ifPresent(Block::drop);
  }

  public synchronized void dropIfStored(BlockKey key) {
    Optional.ofNullable(blocks.get(key.id()))
        .filter(block -> block.admission == AdmissionResult.KEPT)
        .ifPresent(Block::drop);
  }

  private synchronized boolean dropOldest(Predicate<Block> mayDrop) {
    for (Block block : blocks.values()) {
      if (block.refCount == 0 && mayDrop.test(block)) {
        if (block.isReadAhead && block.admission == AdmissionResult.KEPT && !block.isFullyRead()) {
          unread.add(block.key.id(), block.source, block.key.lengthBytes() - block.readBytes);
        }
        block.drop();
        return true;
      }
    }
    return false;
  }

  /**
   * A reference-counted block. Its buffer returns to the pool once the block has been dropped and
   * all references are closed.
   */
  public final class Block implements OpenBlock {
    final BlockKey key;

    /**
     * Whether the block is loaded from a peer. Another member's request must not wait for such a
     * load, or two members could deadlock.
     */
    public final boolean fromPeer;

    public final CompletableFuture<Boolean> loaded = new CompletableFuture<>();

    /** Where the bytes came from. This is valid once the block is loaded. */
    public volatile WaitTimes.On source = WaitTimes.On.STORE;

    /** Whether the block is loaded in the background, before a reader has asked for it. */
    volatile boolean isReadAhead;

    private volatile CompletableFuture<AdmissionResult> stored = new CompletableFuture<>();
    private volatile @Nullable Buffer buffer;
    private volatile byte @Nullable [] checksums;

    /** The result of offering the block to the disk, or null until it is known. */
    private @Nullable AdmissionResult admission;

    private long readBytes;
    private int refCount = 1;
    private boolean dropped;
    private long usedNanos;

    private Block(BlockKey key, boolean fromPeer) {
      this.key = key;
      this.fromPeer = fromPeer;
    }

    /** Takes ownership of the buffer. */
    void setBuffer(Buffer buffer) {
      this.buffer = buffer;
    }

    public MemorySegment bytes() {
      return requireNonNull(buffer).bytes();
    }

    public void read(int offset, MemorySegment into) {
      Threads.join(loaded);
      into.copyFrom(bytes().asSlice(offset, into.byteSize()));
    }

    /**
     * Returns a future that completes after {@link #loaded}, once the disk has taken or refused the
     * block.
     */
    public CompletableFuture<AdmissionResult> stored() {
      return stored;
    }

    void completeStore(AdmissionResult result) {
      CompletableFuture<AdmissionResult> waiting = stored;
      synchronized (MemoryBlocks.this) {
        admission = result;
        dropIfDone();
      }
      waiting.complete(result);
    }

    /**
     * Returns true if the disk declined the block or failed. The caller must then offer the block
     * again, and call {@link #completeStore}.
     */
    boolean restartStore() {
      synchronized (MemoryBlocks.this) {
        if (admission != AdmissionResult.DECLINED && admission != AdmissionResult.FAILED) {
          return false;
        }
        admission = null;
        stored = new CompletableFuture<>();
        return true;
      }
    }

    /** Counts a read, and returns how many bytes had been read before it. */
    long countRead(long lengthBytes) {
      synchronized (MemoryBlocks.this) {
        readBytes += lengthBytes;
        dropIfDone();
        return readBytes - lengthBytes;
      }
    }

    private boolean isFullyRead() {
      return readBytes >= key.lengthBytes();
    }

    private void dropIfDone() {
      boolean isRefused =
          admission == AdmissionResult.DECLINED || admission == AdmissionResult.FAILED;
      if (isFullyRead() && admission != null && (!isRefused || (isReadAhead && fromPeer))) {
        drop();
      }
    }

    /** Keeps the checksums that came with the block's bytes. */
    void setChecksums(byte[] table) {
      checksums = table;
    }

    public byte[] checksums() {
      byte[] table = checksums;
      if (table == null) {
        table = Checksums.ofBlock(key, bytes());
        checksums = table;
      }
      return table;
    }

    @Override
    public byte[] checksums(int offset, int lengthBytes) {
      int start = Checksums.tableBytes(offset);
      return Arrays.copyOfRange(checksums(), start, start + Checksums.tableBytes(lengthBytes));
    }

    @Override
    public int send(int offset, int lengthBytes, WritableByteChannel to) throws IOException {
      return to.write(bytes().asSlice(offset, lengthBytes).asByteBuffer());
    }

    /** Adds a reference, which another thread will close. */
    void retain() {
      synchronized (MemoryBlocks.this) {
        refCount++;
      }
    }

    /** Removes the block from the map. Existing references stay valid. */
    public void drop() {
      synchronized (MemoryBlocks.this) {
        dropped = true;
        blocks.remove(key.id(), this);
        freeIfUnused();
      }
    }

    /** Releases one reference. */
    @Override
    public void close() {
      synchronized (MemoryBlocks.this) {
        refCount--;
        usedNanos = env.nanoTime();
        freeIfUnused();
      }
    }

    private void freeIfUnused() {
      Buffer memory = buffer;
      if (dropped && refCount == 0 && memory != null) {
        memory.close();
      }
    }

    private boolean idleFor(Duration time) {
      return env.nanoTime() - usedNanos >= time.toNanos();
    }
  }
}
