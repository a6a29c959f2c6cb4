package io.larder.cache.memory;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.WaitTimes;
import io.larder.cache.BlockKey;
import io.larder.cache.DiskCache;
import io.larder.cache.Origin;
import io.larder.cache.Peers;
import io.larder.cache.Retention;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.memory.MemoryBlocks.Block;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Brings whole blocks into memory, from a peer or else the origin, and offers them to the disk.
 * Readers are woken before the disk write, which has threads of its own.
 */
public final class BlockLoader implements Peers.Local, AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(BlockLoader.class);
  private static final int BACKGROUND_THREADS = 64;
  private static final int WRITER_THREADS = 32;

  /** How long a load waits for a disk that is behind, before its block goes uncached. */
  private static final Duration DISK_PATIENCE = Duration.ofMillis(500);

  private static final Duration READERS_WITHIN = Duration.ofSeconds(1);
  private static final Duration CLOSE_PATIENCE = Duration.ofSeconds(2);

  /** Who may be asked for a block, beside the origin. */
  public enum Source {
    ANY,
    /** Only peers that have it already, as befits a warm-up. */
    HOLDERS,
    ORIGIN
  }

  /**
   * A block that is wanted.
   *
   * @param stores whether to offer it to the disk
   * @param wasSought whether the disk has just been searched for it
   */
  public record Wish(
      BlockKey key, Retention retention, boolean stores, Source source, boolean wasSought) {}

  private final Environment env;
  private final MemoryBlocks memory;
  private final DiskCache disk;
  private final Peers peers;
  private final Origin origin;
  private final long bufferBytes;
  private volatile long readerMissNanos;
  private final Semaphore unwrittenKib;
  private final ExecutorService background;
  private final ExecutorService writers;

  public BlockLoader(
      Environment env,
      MemoryBlocks memory,
      long bufferBytes,
      DiskCache disk,
      Peers peers,
      Origin origin) {
    this.env = env;
    this.readerMissNanos = env.nanoTime() - READERS_WITHIN.toNanos();
    this.background = env.pool("read-ahead", BACKGROUND_THREADS);
    this.writers = env.pool("cache-write", WRITER_THREADS);
    this.memory = memory;
    this.disk = disk;
    this.peers = peers;
    this.origin = origin;
    this.bufferBytes = bufferBytes;
    this.unwrittenKib = new Semaphore((int) Math.min(Integer.MAX_VALUE, bufferBytes / 2 / 1024));
  }

  /** Holds the block, after loading it on this thread unless somebody else is at it. */
  public Block load(Wish wish, Duration bufferPatience) {
    while (true) {
      Block block = memory.join(wish.key());
      if (block != null) {
        return block;
      }
      block = start(wish);
      if (block != null) {
        fill(block, wish, () -> memory.acquire(wish.key().lengthBytes(), bufferPatience));
        return block;
      }
    }
  }

  private @Nullable Block start(Wish wish) {
    return memory.start(wish.key(), wish.source() == Source.ANY && shouldAsk(wish.key()));
  }

  /** Whether anybody but a warm-up has lately needed a block fetched. */
  public boolean hasReadersWaiting() {
    return env.nanoTime() - readerMissNanos < READERS_WITHIN.toNanos();
  }

  public boolean shouldAsk(BlockKey key) {
    return !origin.isOnlyHere(key) && peers.shouldAsk(key);
  }

  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    origin.download(key, offset, into);
  }

  @Override
  public @Nullable Buffer trySpare(int lengthBytes) {
    return memory.tryAcquire(lengthBytes);
  }

  @Override
  public long bufferBytes() {
    return bufferBytes;
  }

  /** Starts a load unless it is needless; returns false if there is no buffer to spare. */
  public boolean loadInBackground(Wish wish, Runnable whenOver) {
    if (memory.contains(wish.key()) || disk.mayHave(wish.key().id())) {
      whenOver.run();
      return true;
    }
    Buffer buffer = memory.tryAcquireAhead(wish.key().lengthBytes());
    Block block = buffer == null ? null : start(wish);
    if (buffer == null || block == null) {
      if (buffer != null) {
        buffer.close();
      }
      whenOver.run();
      return buffer != null;
    }
    block.isAhead = true;
    background.execute(
        () -> {
          try (block) {
            fill(block, wish, () -> buffer);
          } finally {
            whenOver.run();
          }
        });
    return true;
  }

  /** Completes the block's futures, whatever happens. */
  private void fill(Block block, Wish wish, Supplier<Buffer> buffer) {
    if (wish.source() != Source.HOLDERS) {
      readerMissNanos = env.nanoTime();
    }
    boolean wasOnDisk;
    try {
      block.use(buffer.get());
      // An earlier load may have finished since the caller looked at the disk.
      wasOnDisk =
          (!wish.wasSought() || disk.mayHave(block.key.id()))
              && disk.read(block.key, 0, block.bytes(), wish.retention());
      if (wasOnDisk) {
        block.source = WaitTimes.On.LOCAL;
      } else if (block.fromPeer) {
        block.source =
            peers.read(block.key, 0, block.bytes(), wish.retention(), this)
                ? WaitTimes.On.PEER
                : WaitTimes.On.STORE;
      } else if (recover(block, wish)) {
        block.source = WaitTimes.On.PEER;
      } else {
        origin.download(block.key, 0, block.bytes());
      }
    } catch (RuntimeException | Error e) {
      LOG.debug("cannot load {}: {}", block.key, e.getMessage());
      block.drop();
      block.loaded.completeExceptionally(e);
      block.settle(AdmissionResult.FAILED);
      return;
    }
    block.loaded.complete(true);
    if (wasOnDisk) {
      block.countRead(block.key.lengthBytes());
      block.settle(AdmissionResult.KEPT);
    } else if (wish.stores() && disk.isEnabled() && wish.retention() != Retention.Plain.EXCLUDED) {
      store(block, wish.retention());
    } else {
      disk.countBypassed(
          wish.source() == Source.HOLDERS
              ? 0
              : block.key.lengthBytes()); // A warm-up stores it itself.
      block.settle(AdmissionResult.NO_ROOM);
    }
  }

  /** A peer that no longer has the block may have handed it to this disk a moment ago. */
  private boolean recover(Block block, Wish wish) {
    return wish.source() != Source.ORIGIN
        && !origin.isOnlyHere(block.key)
        && (peers.recover(block.key, block.bytes())
            || (disk.mayHave(block.key.id())
                && disk.read(block.key, 0, block.bytes(), wish.retention())));
  }

  /**
   * Records a read of a block in memory, and returns whether it is a hit: until as many bytes were
   * read as were fetched, it is not. The policy hears of each further pass over a block it
   * declined.
   */
  public boolean countRead(Block block, long lengthBytes, Retention retention) {
    long before = block.countRead(lengthBytes);
    long length = block.key.lengthBytes();
    if (before > 0
        && Math.ceilDiv(before, length) < Math.ceilDiv(before + lengthBytes, length)
        && block.reopen()) {
      store(block, retention);
    }
    return before >= length;
  }

  private void store(Block block, Retention retention) {
    int kib = BufferPool.roundUp(block.key.lengthBytes()) >> 10;
    if (!env.acquire(unwrittenKib, kib, DISK_PATIENCE)) {
      disk.countRefused(AdmissionResult.FAILED, block.key.lengthBytes());
      block.settle(AdmissionResult.FAILED);
      return;
    }
    block.hold();
    writers.execute(
        () -> {
          AdmissionResult outcome = AdmissionResult.FAILED;
          try {
            outcome = disk.write(block.key, block.bytes(), block.checksums(), retention);
            if (outcome.isStored() && !block.fromPeer && retention != Retention.Plain.DISPOSABLE) {
              peers.downloaded(block.key);
            }
          } finally {
            unwrittenKib.release(kib);
            block.settle(outcome);
            block.close();
          }
        });
  }

  /** Lets blocks that have arrived reach the disk. Downloads under way are abandoned. */
  @Override
  public void close() {
    background.shutdownNow();
    writers.shutdown();
    try {
      if (!writers.awaitTermination(CLOSE_PATIENCE.toMillis(), TimeUnit.MILLISECONDS)) {
        LOG.warn("the cache disk did not finish its writes");
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
