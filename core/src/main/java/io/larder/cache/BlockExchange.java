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
 * What a cache does for its peers: it serves blocks, takes them, and lists its own for handing
 * over.
 */
public final class BlockExchange {
  /**
   * Shorter than a reader's, so that two members whose buffers all wait for each other come free.
   */
  private static final Duration PEER_PATIENCE = Duration.ofSeconds(10);

  /**
   * A peer wants this many bytes of a block.
   *
   * @param isSuspect whether it found the last copy damaged, so that the disk's is checked
   */
  public record Want(BlockKey key, int lengthBytes, Retention retention, boolean isSuspect) {}

  /** A block on disk, with the space that it takes. */
  public record Cached(BlockId id, int sizeBytes, List<Pin> pins) {}

  private final MemoryBlocks memory;
  private final DiskCache disk;
  private final BlockLoader loader;

  BlockExchange(MemoryBlocks memory, DiskCache disk, BlockLoader loader) {
    this.memory = memory;
    this.disk = disk;
    this.loader = loader;
  }

  /** Holds the block if it is here already. */
  public @Nullable OpenBlock peek(Want want) {
    if (want.isSuspect()) {
      verify(want.key());
    }
    // Memory first: a block leaves it only once the disk has it.
    Block block = memory.join(want.key());
    if (block != null && block.loaded.state() == Future.State.SUCCESS) {
      loader.countRead(block, want.lengthBytes(), want.retention());
      memory.dropIfStored(want.key());
      return block;
    } else if (block != null) {
      block.close();
    }
    return disk.hold(want.key(), want.retention());
  }

  /** Reads the disk's copy through, which removes it if it is damaged. */
  public void verify(BlockKey key) {
    try (Buffer buffer = memory.acquire(key.lengthBytes(), PEER_PATIENCE)) {
      disk.read(key, 0, buffer.bytes(), Retention.Plain.DISPOSABLE);
    }
  }

  public boolean isLoading(BlockKey key) {
    return memory.contains(key);
  }

  /**
   * Holds a block that has to be fetched first.
   *
   * @param asksPeers whether peers may be asked, or only the origin
   * @param waitsForPeers whether to join a load that somebody else began from a peer; if not, the
   *     result is null. Two members whose rings differ could otherwise wait for each other.
   */
  public @Nullable OpenBlock fetch(Want want, boolean asksPeers, boolean waitsForPeers) {
    Block block =
        loader.load(
            new BlockLoader.Wish(
                want.key(),
                want.retention(),
                true,
                asksPeers ? BlockLoader.Source.ANY : BlockLoader.Source.ORIGIN,
                true),
            PEER_PATIENCE);
    if (block.fromPeer && !block.loaded.isDone() && !waitsForPeers) {
      block.close();
      return null;
    }
    try {
      Threads.join(block.loaded);
      loader.countRead(block, want.lengthBytes(), want.retention());
    } catch (RuntimeException e) {
      block.close();
      throw e;
    }
    return block;
  }

  static LarderException diskFails() {
    return new LarderException(Reason.NOT_CACHED, "the cache disk is failing");
  }

  /** Gives the block these pins too. Returns false if it is not here. */
  public boolean adoptPins(BlockKey key, List<Pin> pins) {
    return disk.holds(key)
        && pins.stream().allMatch(pin -> disk.promote(key, new Retention.Pinned(pin)));
  }

  public @Nullable Buffer trySpare(int lengthBytes) {
    return memory.tryAcquireAhead(lengthBytes);
  }

  /**
   * Stores a block that a peer has sent. Returns false if there is no room for it. The bytes are
   * borrowed.
   */
  public boolean accept(BlockKey key, MemorySegment bytes, byte[] checksums, List<Pin> pins) {
    AdmissionResult outcome =
        disk.write(
            key,
            bytes,
            checksums,
            pins.isEmpty() ? Retention.Plain.WRITTEN : new Retention.Pinned(pins.getFirst()));
    if (outcome == AdmissionResult.FAILED) {
      throw diskFails();
    }
    return outcome.isStored() && (pins.size() < 2 || adoptPins(key, pins));
  }

  /** Whether {@link #forEach} knows all that is on the disks that work. */
  public boolean isListed() {
    return disk.hasScanned();
  }

  /** Whether {@link #forEach} leaves out blocks, on a disk that cannot be read for now. */
  public boolean hasUnreadable() {
    return disk.hasUnreadable();
  }

  /** A block stays so until it is found to be gone, also while its disk cannot be read. */
  public boolean isIndexed(BlockId id) {
    return disk.isIndexed(id);
  }

  /** Visits the blocks that are worth moving. */
  public void forEach(Consumer<Cached> visitor) {
    disk.forEach(
        block -> {
          if (block.kind() == BlockClass.NORMAL || block.kind() == BlockClass.PINNED) {
            visitor.accept(new Cached(block.id(), block.sizeBytes(), block.pins()));
          }
        });
  }

  /** Null if the block is not here. */
  public @Nullable BlockKey keyOf(BlockId id) {
    int lengthBytes = disk.lengthOf(id);
    return lengthBytes < 1 || lengthBytes > BlockKey.MAX_BLOCK_BYTES
        ? null
        : BlockKey.unnamed(id, lengthBytes);
  }

  /** Holding it is no use of it. */
  public @Nullable OpenBlock hold(BlockKey key) {
    return disk.hold(key, Retention.Plain.DISPOSABLE);
  }

  public void drop(BlockId id) {
    disk.drop(id);
  }
}
