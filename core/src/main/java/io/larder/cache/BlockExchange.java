package io.larder.cache;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Threads;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.memory.BlockLoader;
import io.larder.cache.memory.MemoryBlocks;
import io.larder.cache.memory.MemoryBlocks.Block;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Future;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * The cache as the group's server uses it: it serves blocks to peers, accepts blocks from them, and
 * lists its own blocks for rebalancing.
 */
public final class BlockExchange {
  /**
   * This is shorter than a reader's timeout, to break a deadlock between two members whose buffers
   * are all held by reads that wait for the other.
   */
  private static final Duration PEER_BUFFER_TIMEOUT = Duration.ofSeconds(10);

  /**
   * A peer's request for {@code lengthBytes} of a block.
   *
   * @param isSuspect whether the last copy that the peer received failed its checksums; if so, the
   *     copy on disk is verified first
   */
  public record PeerReadRequest(
      BlockKey key, int lengthBytes, Retention retention, boolean isSuspect) {}

  /** A block on disk, with the space that it takes and its pins. */
  public record CachedBlock(BlockId id, int sizeBytes, List<Pin> pins) {}

  private final MemoryBlocks memory;
  private final DiskCache disk;
  private final BlockLoader loader;

  BlockExchange(MemoryBlocks memory, DiskCache disk, BlockLoader loader) {
    this.memory = memory;
    this.disk = disk;
    this.loader = loader;
  }

  /** Opens the block if it is already cached, and returns null otherwise. It never downloads. */
  public @Nullable OpenBlock peek(PeerReadRequest request) {
    if (request.isSuspect()) {
      verify(request.key());
    }
    // Check memory first. A block moves from memory to disk, so the other order could miss it.
    Block block = memory.join(request.key());
    if (block != null && block.loaded.state() == Future.State.SUCCESS) {
      loader.countRead(block, request.lengthBytes(), request.retention());
      memory.dropIfStored(request.key());
      return block;
    } else if (block != null) {
      block.close();
    }
    return disk.openBlock(request.key(), request.retention());
  }

  /** Reads the whole block from disk, which removes it from the cache if it is damaged. */
  public void verify(BlockKey key) {
    try (Buffer buffer = memory.acquire(key.lengthBytes(), PEER_BUFFER_TIMEOUT)) {
      disk.read(key, 0, buffer.bytes(), Retention.Plain.DISPOSABLE);
    }
  }

  public boolean isLoading(BlockKey key) {
    return memory.contains(key);
  }

  /**
   * Fetches a block that is not cached, and opens it.
   *
   * @param asksPeers whether the block may come from peers, rather than only from the origin
   * @param waitsForPeers whether to join a load from a peer that another caller has started; if
   *     not, the result is null in that case. Two members that disagree about the block's placement
   *     could otherwise wait for each other.
   */
  public @Nullable OpenBlock fetch(
      PeerReadRequest request, boolean asksPeers, boolean waitsForPeers) {
    Block block =
        loader.load(
            new BlockLoader.LoadRequest(
                request.key(),
                request.retention(),
                true,
                asksPeers ? BlockLoader.Source.ANY : BlockLoader.Source.ORIGIN,
                true),
            PEER_BUFFER_TIMEOUT);
    if (block.fromPeer && !block.loaded.isDone() && !waitsForPeers) {
      block.close();
      return null;
    }
    try {
      Threads.join(block.loaded);
      loader.countRead(block, request.lengthBytes(), request.retention());
    } catch (RuntimeException e) {
      block.close();
      throw e;
    }
    return block;
  }

  static LarderException diskFailure() {
    return new LarderException(Reason.NOT_CACHED, "the cache disk is failing");
  }

  /** Adds these pins to a cached block. Returns false if the block is not cached. */
  public boolean addPins(BlockKey key, List<Pin> pins) {
    return disk.contains(key)
        && pins.stream().allMatch(pin -> disk.promote(key, new Retention.Pinned(pin)));
  }

  public @Nullable Buffer tryAcquireBuffer(int lengthBytes) {
    return memory.tryAcquireForReadAhead(lengthBytes);
  }

  /**
   * Stores a block that a peer has sent. Returns false if the cache has no space for it. The bytes
   * are borrowed.
   */
  public boolean accept(BlockKey key, MemorySegment bytes, byte[] checksums, List<Pin> pins) {
    AdmissionResult result =
        disk.write(
            key,
            bytes,
            checksums,
            pins.isEmpty() ? Retention.Plain.WRITTEN : new Retention.Pinned(pins.getFirst()));
    if (result == AdmissionResult.FAILED) {
      throw diskFailure();
    }
    return result.isStored() && (pins.size() < 2 || addPins(key, pins));
  }

  /** Returns whether every readable disk has been scanned, so that {@link #forEach} is complete. */
  public boolean hasScanned() {
    return disk.hasScanned();
  }

  /** Returns whether {@link #forEach} omits blocks because their disk is currently unreadable. */
  public boolean hasUnreadable() {
    return disk.hasUnreadable();
  }

  /**
   * Returns whether an index lists the block. A block stays listed until its file is found to be
   * missing, even while its disk is unreadable.
   */
  public boolean isIndexed(BlockId id) {
    return disk.isIndexed(id);
  }

  /** Visits the blocks that rebalancing should move, which are the normal and the pinned ones. */
  public void forEach(Consumer<CachedBlock> visitor) {
    disk.forEach(
        block -> {
          if (block.blockClass() == BlockClass.NORMAL || block.blockClass() == BlockClass.PINNED) {
            visitor.accept(new CachedBlock(block.id(), block.sizeBytes(), block.pins()));
          }
        });
  }

  /** Returns a key with the cached block's id and length, or null if the block is not cached. */
  public @Nullable BlockKey keyOf(BlockId id) {
    int lengthBytes = disk.lengthOf(id);
    return lengthBytes < 1 || lengthBytes > BlockKey.MAX_BLOCK_BYTES
        ? null
        : BlockKey.unnamed(id, lengthBytes);
  }

  /** Opens the block without updating its recency. Returns null if it is not cached. */
  public @Nullable OpenBlock openBlock(BlockKey key) {
    return disk.openBlock(key, Retention.Plain.DISPOSABLE);
  }

  public void drop(BlockId id) {
    disk.drop(id);
  }
}
