package io.larder.cache.disk;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.eviction.BlockIndex;
import io.larder.os.NativeHeap;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.WritableByteChannel;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/**
 * Keeps cached blocks in off-heap memory instead of a directory. They are lost when the process
 * exits.
 */
public final class MemoryDisk implements CacheDisk {
  /**
   * The heap that the objects of one block take. All blocks together may use an eighth of the heap.
   */
  private static final int HEAP_BYTES_PER_BLOCK = 160;

  private static final int PAGE_BYTES = 4096;

  private final Map<BlockId, Stored> blocks = new ConcurrentHashMap<>();
  private final BlockIndex index;
  private final long capacityBytes;
  private final ScanThrottle sweeps;

  public MemoryDisk(Environment env, BlockIndex index, long capacityBytes, long maxBlocks) {
    this.sweeps = new ScanThrottle(env, Duration.ofSeconds(1));
    this.index = index;
    this.capacityBytes = capacityBytes;
    index.setLimits(
        capacityBytes,
        Math.min(maxBlocks, Runtime.getRuntime().maxMemory() / 8 / HEAP_BYTES_PER_BLOCK));
  }

  /**
   * A block's bytes followed by its checksums. The map holds one reference, and so does each
   * reader.
   */
  static final class Stored implements OpenBlock {
    private final MemorySegment memory;
    private final int lengthBytes;
    private final AtomicInteger refCount = new AtomicInteger(1);

    Stored(MemorySegment memory, int lengthBytes) {
      this.memory = memory;
      this.lengthBytes = lengthBytes;
    }

    @Override
    public byte[] checksums(int offset, int count) {
      return memory
          .asSlice((long) lengthBytes + Checksums.tableBytes(offset), Checksums.tableBytes(count))
          .toArray(JAVA_BYTE);
    }

    @Override
    public int send(int offset, int count, WritableByteChannel to) throws IOException {
      return to.write(memory.asSlice(offset, count).asByteBuffer());
    }

    @Override
    public void close() {
      if (refCount.decrementAndGet() == 0) {
        NativeHeap.free(memory);
      }
    }
  }

  @Override
  public boolean read(BlockKey key, int offset, MemorySegment into, Retention retention) {
    try (Stored block = openBlock(key, retention)) {
      if (block != null) {
        into.copyFrom(block.memory.asSlice(offset, into.byteSize()));
      }
      return block != null;
    }
  }

  @Override
  public @Nullable Stored openBlock(BlockKey key, Retention retention) {
    Stored block = blocks.get(key.id());
    if (block == null
        || block.refCount.getAndUpdate(refCount -> refCount == 0 ? 0 : refCount + 1) == 0) {
      return null;
    }
    index.touch(key.id(), retention);
    return block;
  }

  @Override
  public int lengthOf(BlockId id) {
    Stored block = blocks.get(id);
    return block == null ? 0 : block.lengthBytes;
  }

  @Override
  public boolean hasScanned() {
    return true;
  }

  /** Writes are serialised, so that the map and the index always agree. */
  @Override
  public synchronized AdmissionResult write(
      BlockKey key, MemorySegment data, byte[] checksums, Retention retention) {
    long length = BlockFile.lengthOf(key);
    BlockIndex.Reservation reservation =
        index.reserve(key.id(), (int) Math.ceilDiv(length, PAGE_BYTES) * PAGE_BYTES, retention);
    MemorySegment memory = null;
    for (BlockId victim : reservation.victims()) {
      Stored old = blocks.remove(victim);
      // Reuse an evicted block's memory if it fits. New memory causes a page fault for each 4 KiB,
      // which costs more than the copy.
      if (old != null
          && memory == null
          && reservation.refusal() == null
          && old.memory.byteSize() == length
          && old.refCount.compareAndSet(1, 0)) {
        memory = old.memory;
      } else if (old != null) {
        old.close();
      }
    }
    if (reservation.refusal() == null) {
      memory = memory != null ? memory : NativeHeap.allocate(length);
      if (memory == null) {
        index.release(reservation);
        return AdmissionResult.FAILED;
      }
      memory.copyFrom(data).asSlice(data.byteSize()).copyFrom(MemorySegment.ofArray(checksums));
      Optional.ofNullable(blocks.put(key.id(), new Stored(memory, key.lengthBytes())))
          .ifPresent(Stored::close);
      index.commit(reservation);
    }
    return AdmissionResult.of(reservation);
  }

  @Override
  public boolean promote(BlockKey key, Retention retention) {
    index.promote(key.id(), retention);
    return true;
  }

  @Override
  public void movePin(Pin pin) {
    index.movePin(pin);
  }

  @Override
  public synchronized void drop(BlockId id) {
    index.remove(id);
    Optional.ofNullable(blocks.remove(id)).ifPresent(Stored::close);
  }

  @Override
  public void tick() {
    if (index.expireDuePins() || sweeps.isDue()) {
      sweeps.run(() -> index.sweep(result -> result.dropped().forEach(this::drop)));
    }
  }

  @Override
  public String name() {
    return "memory";
  }

  @Override
  public BlockIndex index() {
    return index;
  }

  @Override
  public boolean canRead() {
    return true;
  }

  @Override
  public String problem() {
    return "";
  }

  @Override
  public long capacityBytes() {
    return capacityBytes;
  }

  @Override
  public long usedBytes() {
    return index.storedBytes();
  }

  @Override
  public void close() {
    blocks.keySet().forEach(this::drop);
  }
}
