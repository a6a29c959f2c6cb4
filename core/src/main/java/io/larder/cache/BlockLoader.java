package io.larder.cache;

import io.larder.base.Threads;
import io.larder.buffer.Buffer;
import io.larder.buffer.BufferPool;
import io.larder.cache.MemoryBlocks.Block;
import java.time.Duration;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Brings whole blocks into memory, from a peer or else the origin, and from there to the disk.
 * Readers are woken before the disk write, which has threads of its own.
 */
final class BlockLoader implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(BlockLoader.class);
  private static final int BACKGROUND_THREADS = 64;
  private static final int WRITER_THREADS = 4;

  /** How long a load waits for a disk that is behind, before its block goes uncached. */
  private static final Duration DISK_PATIENCE = Duration.ofSeconds(2);

  private final MemoryBlocks memory;
  private final DiskCache disk;
  private final Peers peers;
  private final Origin origin;
  private final Semaphore unwrittenKib;
  private final ExecutorService background = Threads.pool("read-ahead", BACKGROUND_THREADS);
  private final ExecutorService writers = Threads.pool("cache-write", WRITER_THREADS);

  BlockLoader(MemoryBlocks memory, long bufferBytes, DiskCache disk, Peers peers, Origin origin) {
    this.memory = memory;
    this.disk = disk;
    this.peers = peers;
    this.origin = origin;
    this.unwrittenKib = new Semaphore((int) Math.min(Integer.MAX_VALUE, bufferBytes / 2 / 1024));
  }

  /** Holds the block, after loading it on this thread unless somebody else is at it. */
  Block load(BlockKey key, boolean askPeers, Duration bufferPatience) {
    while (true) {
      Block block = memory.join(key);
      if (block != null) {
        return block;
      }
      block = memory.start(key, askPeers && peers.shouldAsk(key));
      if (block != null) {
        fill(block, () -> memory.acquire(key.lengthBytes(), bufferPatience));
        return block;
      }
    }
  }

  /** Starts a load unless it is needless; returns false if there is no buffer to spare. */
  boolean loadInBackground(BlockKey key, Runnable whenOver) {
    if (memory.contains(key) || disk.mayHave(key)) {
      whenOver.run();
      return true;
    }
    Buffer buffer = memory.tryAcquireAhead(key.lengthBytes());
    Block block = buffer == null ? null : memory.start(key, peers.shouldAsk(key));
    if (buffer == null || block == null) {
      if (buffer != null) {
        buffer.close();
      }
      whenOver.run();
      return buffer != null;
    }
    background.execute(
        () -> {
          try (block) {
            fill(block, () -> buffer);
          } finally {
            whenOver.run();
          }
        });
    return true;
  }

  /** Completes the block's futures, whatever happens. */
  private void fill(Block block, Supplier<Buffer> buffer) {
    boolean wasOnDisk;
    try {
      block.use(buffer.get());
      // An earlier load may have finished since the caller looked at the disk.
      wasOnDisk = disk.read(block.key, 0, block.bytes());
      if (!wasOnDisk && !(block.fromPeer && peers.read(block.key, 0, block.bytes()))) {
        origin.download(block.key, 0, block.bytes());
      }
    } catch (RuntimeException | Error e) {
      LOG.debug("cannot load {}: {}", block.key, e.getMessage());
      block.drop();
      block.loaded.completeExceptionally(e);
      block.stored.complete(false);
      return;
    }
    block.loaded.complete(true);
    if (wasOnDisk || !disk.isEnabled()) {
      settle(block, wasOnDisk);
    } else {
      store(block);
    }
  }

  private void store(Block block) {
    int kib = BufferPool.roundUp(block.key.lengthBytes()) >> 10;
    if (!Threads.acquire(unwrittenKib, kib, DISK_PATIENCE)) {
      disk.countSkipped();
      settle(block, false);
      return;
    }
    block.hold();
    writers.execute(
        () -> {
          boolean written = false;
          try {
            written = disk.write(block.key, block.bytes(), block.checksums());
          } finally {
            unwrittenKib.release(kib);
            settle(block, written);
            block.close();
          }
        });
  }

  private static void settle(Block block, boolean onDisk) {
    if (onDisk) {
      block.drop();
    }
    block.stored.complete(onDisk);
  }

  /** Lets blocks that have arrived reach the disk. Downloads under way are abandoned. */
  @Override
  public void close() {
    background.shutdownNow();
    writers.shutdown();
    try {
      if (!writers.awaitTermination(DISK_PATIENCE.toMillis(), TimeUnit.MILLISECONDS)) {
        LOG.warn("the cache disk did not finish its writes");
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
