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
 * Loads whole blocks into memory from a peer or the origin, and then offers them to the disk.
 * Readers do not wait for the disk write, which runs on separate threads.
 */
public final class BlockLoader implements Peers.LocalCache, AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(BlockLoader.class);
  private static final int BACKGROUND_THREADS = 64;
  private static final int WRITER_THREADS = 32;

  /**
   * How long a load waits when too many disk writes are queued. After that its block is not cached.
   */
  private static final Duration WRITE_QUEUE_TIMEOUT = Duration.ofMillis(500);

  private static final Duration RECENT_MISS_PERIOD = Duration.ofSeconds(1);
  private static final Duration CLOSE_TIMEOUT = Duration.ofSeconds(2);

  /** Which peers may be asked for a block before the origin. */
  public enum Source {

    /** The block's owner, which downloads the block if it does not have it. */
    ANY,
    /** Only peers that have the block cached already. Warm-ups use this. */
    HOLDERS,

    /** No peer. */
    ORIGIN
  }

  /**
   * The parameters of one load.
   *
   * @param stores whether to offer the block to the disk
   * @param diskWasSearched whether the caller has just looked for the block on the disk
   */
  public record LoadRequest(
      BlockKey key, Retention retention, boolean stores, Source source, boolean diskWasSearched) {}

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
    this.readerMissNanos = env.nanoTime() - RECENT_MISS_PERIOD.toNanos();
    this.background = env.pool("read-ahead", BACKGROUND_THREADS);
    this.writers = env.pool("cache-write", WRITER_THREADS);
    this.memory = memory;
    this.disk = disk;
    this.peers = peers;
    this.origin = origin;
    this.bufferBytes = bufferBytes;
    this.unwrittenKib = new Semaphore((int) Math.min(Integer.MAX_VALUE, bufferBytes / 2 / 1024));
  }

  /**
   * Returns a reference to the block, which the caller must close. The block is loaded on this
   * thread, unless another thread is already loading it.
   */
  public Block load(LoadRequest request, Duration bufferTimeout) {
    while (true) {
      Block block = memory.join(request.key());
      if (block != null) {
        return block;
      }
      block = start(request);
      if (block != null) {
        fill(block, request, () -> memory.acquire(request.key().lengthBytes(), bufferTimeout));
        return block;
      }
    }
  }

  private @Nullable Block start(LoadRequest request) {
    return memory.start(request.key(), request.source() == Source.ANY && shouldAsk(request.key()));
  }

  /** Returns whether a block was fetched in the last second for anything other than a warm-up. */
  public boolean hasReadersWaiting() {
    return env.nanoTime() - readerMissNanos < RECENT_MISS_PERIOD.toNanos();
  }

  public boolean shouldAsk(BlockKey key) {
    return !origin.isOnlyHere(key) && peers.shouldAsk(key);
  }

  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    origin.download(key, offset, into);
  }

  @Override
  public @Nullable Buffer tryAcquireBuffer(int lengthBytes) {
    return memory.tryAcquire(lengthBytes);
  }

  @Override
  public long bufferBytes() {
    return bufferBytes;
  }

  /**
   * Starts a load unless the block is already cached or being loaded. Returns false if there is no
   * buffer to spare.
   */
  public boolean loadInBackground(LoadRequest request, Runnable onDone) {
    if (memory.contains(request.key()) || disk.mayHave(request.key().id())) {
      onDone.run();
      return true;
    }
    Buffer buffer = memory.tryAcquireForReadAhead(request.key().lengthBytes());
    Block block = buffer == null ? null : start(request);
    if (buffer == null || block == null) {
      if (buffer != null) {
        buffer.close();
      }
      onDone.run();
      return buffer != null;
    }
    block.isReadAhead = true;
    background.execute(
        () -> {
          try (block) {
            fill(block, request, () -> buffer);
          } finally {
            onDone.run();
          }
        });
    return true;
  }

  /** Loads the block's bytes. Its futures are completed even if the load fails. */
  private void fill(Block block, LoadRequest request, Supplier<Buffer> buffer) {
    if (request.source() != Source.HOLDERS) {
      readerMissNanos = env.nanoTime();
    }
    boolean wasOnDisk;
    try {
      block.setBuffer(buffer.get());
      // An earlier load may have finished since the caller looked at the disk.
      wasOnDisk =
          (!request.diskWasSearched() || disk.mayHave(block.key.id()))
              && disk.read(block.key, 0, block.bytes(), request.retention());
      if (wasOnDisk) {
        block.source = WaitTimes.On.LOCAL;
      } else if (block.fromPeer) {
        block.source =
            peers.read(block.key, 0, block.bytes(), request.retention(), new PeerLoad(this, block))
                ? WaitTimes.On.PEER
                : WaitTimes.On.STORE;
      } else if (recover(block, request)) {
        block.source = WaitTimes.On.PEER;
      } else {
        origin.download(block.key, 0, block.bytes());
      }
    } catch (RuntimeException | Error e) {
      LOG.debug("cannot load {}: {}", block.key, e.getMessage());
      block.drop();
      block.loaded.completeExceptionally(e);
      block.completeStore(AdmissionResult.FAILED);
      return;
    }
    block.loaded.complete(true);
    if (wasOnDisk) {
      block.countRead(block.key.lengthBytes());
      block.completeStore(AdmissionResult.KEPT);
    } else if (request.stores()
        && disk.isEnabled()
        && request.retention() != Retention.Plain.EXCLUDED) {
      store(block, request.retention());
    } else {
      // A warm-up writes the block to the disk itself, so its bytes have not bypassed the cache.
      disk.countBypassed(request.source() == Source.HOLDERS ? 0 : block.key.lengthBytes());
      block.completeStore(AdmissionResult.NO_SPACE);
    }
  }

  /**
   * Tries to get the block from a peer that has it cached. If none has, it checks the disk again,
   * because the former owner may have just moved the block here.
   */
  private boolean recover(Block block, LoadRequest request) {
    return request.source() != Source.ORIGIN
        && !origin.isOnlyHere(block.key)
        && (peers.recover(block.key, block.bytes())
            || (disk.mayHave(block.key.id())
                && disk.read(block.key, 0, block.bytes(), request.retention())));
  }

  /**
   * Records a read of a block in memory, and returns whether it counts as a hit. Reads count as
   * misses until they add up to the length of the block. If the disk did not take the block, each
   * further pass over it offers it again, so that the eviction policy sees the reuse.
   */
  public boolean countRead(Block block, long lengthBytes, Retention retention) {
    long before = block.countRead(lengthBytes);
    long length = block.key.lengthBytes();
    if (before > 0
        && Math.ceilDiv(before, length) < Math.ceilDiv(before + lengthBytes, length)
        && block.restartStore()) {
      store(block, retention);
    }
    return before >= length;
  }

  private void store(Block block, Retention retention) {
    int kib = BufferPool.roundUp(block.key.lengthBytes()) >> 10;
    if (!env.acquire(unwrittenKib, kib, WRITE_QUEUE_TIMEOUT)) {
      disk.countNotStored(AdmissionResult.FAILED, block.key.lengthBytes());
      block.completeStore(AdmissionResult.FAILED);
      return;
    }
    block.retain();
    writers.execute(
        () -> {
          AdmissionResult result = AdmissionResult.FAILED;
          try {
            result = disk.write(block.key, block.bytes(), block.checksums(), retention);
            if (result.isStored() && !block.fromPeer && retention != Retention.Plain.DISPOSABLE) {
              peers.downloaded(block.key);
            }
          } finally {
            unwrittenKib.release(kib);
            block.completeStore(result);
            block.close();
          }
        });
  }

  /** Waits briefly for loaded blocks to reach the disk. Downloads in progress are abandoned. */
  @Override
  public void close() {
    background.shutdownNow();
    writers.shutdown();
    try {
      if (!writers.awaitTermination(CLOSE_TIMEOUT.toMillis(), TimeUnit.MILLISECONDS)) {
        LOG.warn("the cache disk did not finish its writes");
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  /** The cache's side of one block's load from a peer, which keeps the peer's checksums. */
  private record PeerLoad(BlockLoader loader, Block block) implements Peers.LocalCache {
    @Override
    public void verified(byte[] checksums) {
      block.setChecksums(checksums);
    }

    @Override
    public void download(BlockKey key, int offset, MemorySegment into) {
      loader.download(key, offset, into);
    }

    @Override
    public @Nullable Buffer tryAcquireBuffer(int lengthBytes) {
      return loader.tryAcquireBuffer(lengthBytes);
    }

    @Override
    public long bufferBytes() {
      return loader.bufferBytes();
    }
  }
}
