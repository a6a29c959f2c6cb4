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
 * The blocks that are in memory, or on their way there. There is at most one {@link Block} for a
 * key, which is what makes everybody who wants a block share one download.
 *
 * <p>A block leaves once it is on disk and has been read through, so read-ahead never depends on
 * the disk to keep it. One that the disk did not take stays for a few seconds, or until its buffer
 * is needed.
 */
public final class MemoryBlocks {
  private static final Duration UNREAD_PATIENCE = Duration.ofSeconds(5);
  private static final Duration IDLE = Duration.ofSeconds(30);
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

  /** Takes a hold on the block if it is here. */
  public synchronized @Nullable Block join(BlockKey key) {
    Block block = blocks.get(key.id());
    if (block != null) {
      block.holds++;
    }
    return block;
  }

  /** Adds a block for the caller to load, with one hold; null if it is here already. */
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

  /** A buffer for somebody who waits. Any block that nobody holds gives way. */
  public Buffer acquire(int lengthBytes, Duration patience) {
    long start = env.nanoTime();
    Buffer buffer = pool.tryAcquire(lengthBytes, 1.0);
    while (buffer == null) {
      long now = env.nanoTime();
      if (now - start > EXHAUSTED_AFTER.toNanos()) {
        exhaustedUntilNanos = now + EXHAUSTED_AFTER.toNanos();
      }
      if (now - start > patience.toNanos()) {
        throw pool.exhausted();
      }
      buffer = pool.tryAcquire(lengthBytes, dropOldest(_ -> true) ? Duration.ZERO : POLL);
    }
    return buffer;
  }

  /** Whether somebody has just now been waiting long for a buffer. */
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

  /** A buffer for read-ahead, which never waits and never pushes out other fresh read-ahead. */
  public @Nullable Buffer tryAcquireAhead(int lengthBytes) {
    Buffer buffer;
    do {
      buffer = pool.tryAcquire(lengthBytes, READ_AHEAD_SHARE);
    } while (buffer == null
        && dropOldest(
            block ->
                block.isSpent()
                    || block.outcome == AdmissionResult.KEPT
                    || block.idleFor(UNREAD_PATIENCE)));
    return buffer;
  }

  public void dropIdle() {
    dropAll(
        block ->
            block.idleFor(
                block.isSpent() || block.outcome == AdmissionResult.KEPT ? UNREAD_PATIENCE : IDLE));
  }

  public void dropAll() {
    dropAll(_ -> true);
  }

  private synchronized void dropAll(Predicate<Block> mayGo) {
    blocks.values().stream()
        .filter(block -> block.holds == 0 && mayGo.test(block))
        .toList()
        .forEach(Block::drop);
  }

  public synchronized void drop(BlockKey key) {
    Optional.ofNullable(blocks.get(key.id())).ifPresent(Block::drop);
  }

  public synchronized void dropIfStored(BlockKey key) {
    Optional.ofNullable(blocks.get(key.id()))
        .filter(block -> block.outcome == AdmissionResult.KEPT)
        .ifPresent(Block::drop);
  }

  private synchronized boolean dropOldest(Predicate<Block> mayGo) {
    for (Block block : blocks.values()) {
      if (block.holds == 0 && mayGo.test(block)) {
        if (block.isAhead && block.outcome == AdmissionResult.KEPT && !block.isSpent()) {
          unread.add(block.key.id(), block.source, block.key.lengthBytes() - block.readBytes);
        }
        block.drop();
        return true;
      }
    }
    return false;
  }

  /** One block. Its buffer goes back to the pool once it is dropped and nobody holds it. */
  public final class Block implements OpenBlock {
    final BlockKey key;

    /** Whether it comes from another member, and so must not be waited for on that one's behalf. */
    public final boolean fromPeer;

    public final CompletableFuture<Boolean> loaded = new CompletableFuture<>();

    /** Where it came from, once it is loaded. */
    public volatile WaitTimes.On source = WaitTimes.On.STORE;

    /** Whether it is fetched for a reader that has not yet asked for it. */
    volatile boolean isAhead;

    private volatile CompletableFuture<AdmissionResult> stored = new CompletableFuture<>();
    private volatile @Nullable Buffer buffer;
    private volatile byte @Nullable [] checksums;
    private @Nullable AdmissionResult outcome;
    private long readBytes;
    private int holds = 1;
    private boolean dropped;
    private long usedNanos;

    private Block(BlockKey key, boolean fromPeer) {
      this.key = key;
      this.fromPeer = fromPeer;
    }

    /** Takes the buffer. */
    void use(Buffer buffer) {
      this.buffer = buffer;
    }

    public MemorySegment bytes() {
      return requireNonNull(buffer).bytes();
    }

    public void read(int offset, MemorySegment into) {
      Threads.join(loaded);
      into.copyFrom(bytes().asSlice(offset, into.byteSize()));
    }

    /** Completes, after {@link #loaded}, once the disk has taken the block or refused it. */
    public CompletableFuture<AdmissionResult> stored() {
      return stored;
    }

    void settle(AdmissionResult result) {
      CompletableFuture<AdmissionResult> waiting = stored;
      synchronized (MemoryBlocks.this) {
        outcome = result;
        dropIfDone();
      }
      waiting.complete(result);
    }

    /** Returns whether the caller is to offer it to the disk again, and then to settle it. */
    boolean reopen() {
      synchronized (MemoryBlocks.this) {
        if (outcome != AdmissionResult.DECLINED && outcome != AdmissionResult.FAILED) {
          return false;
        }
        outcome = null;
        stored = new CompletableFuture<>();
        return true;
      }
    }

    /** Returns how many bytes had been read before. */
    long countRead(long lengthBytes) {
      synchronized (MemoryBlocks.this) {
        readBytes += lengthBytes;
        dropIfDone();
        return readBytes - lengthBytes;
      }
    }

    private boolean isSpent() {
      return readBytes >= key.lengthBytes();
    }

    private void dropIfDone() {
      if (isSpent()
          && outcome != null
          && outcome != AdmissionResult.DECLINED
          && outcome != AdmissionResult.FAILED) {
        drop();
      }
    }

    public byte[] checksums() {
      byte[] table = checksums;
      if (table == null) {
        table = Checksums.of(key, 0, bytes());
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

    /** Takes one more hold, for another thread to close. */
    void hold() {
      synchronized (MemoryBlocks.this) {
        holds++;
      }
    }

    /** Lets nobody else join. */
    public void drop() {
      synchronized (MemoryBlocks.this) {
        dropped = true;
        blocks.remove(key.id(), this);
        freeIfUnused();
      }
    }

    /** Gives up one hold. */
    @Override
    public void close() {
      synchronized (MemoryBlocks.this) {
        holds--;
        usedNanos = env.nanoTime();
        freeIfUnused();
      }
    }

    private void freeIfUnused() {
      Buffer memory = buffer;
      if (dropped && holds == 0 && memory != null) {
        memory.close();
      }
    }

    private boolean idleFor(Duration time) {
      return env.nanoTime() - usedNanos >= time.toNanos();
    }
  }
}
