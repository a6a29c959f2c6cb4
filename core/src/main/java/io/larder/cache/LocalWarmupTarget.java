package io.larder.cache;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.memory.BlockLoader;
import io.larder.cache.memory.MemoryBlocks;
import io.larder.cache.memory.MemoryBlocks.Block;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;

/** This process's cache, as a warm-up sees it. */
final class LocalWarmupTarget implements WarmupTarget {
  private static final String NAME = "this host";
  private static final Duration PATIENCE = Duration.ofSeconds(60);

  /** A process that has just started has yet to measure its disks. */
  private static final int OPENING_POLLS = 50;

  private static final Duration OPENING_POLL = Duration.ofMillis(100);

  /** Covers a disk that was set aside for a moment. About 10 s in all. */
  private static final int RETRIES = 8;

  /** While readers are missing blocks, warm-ups fetch only this many at once. */
  private static final int FETCHES_BESIDE_READERS = 4;

  private final Environment env;
  private final MemoryBlocks memory;
  private final DiskCache disk;
  private final BlockLoader loader;
  private final Peers peers;
  private final int budgetKib;
  private final Semaphore warmingKib;

  LocalWarmupTarget(
      Environment env, MemoryBlocks memory, DiskCache disk, BlockLoader loader, Peers peers) {
    this.env = env;
    this.memory = memory;
    this.disk = disk;
    this.loader = loader;
    this.peers = peers;
    this.budgetKib = (int) Math.min(Integer.MAX_VALUE, loader.bufferBytes() / 2 / 1024);
    this.warmingKib = new Semaphore(budgetKib, true);
  }

  @Override
  public Map<String, Room> rooms(boolean forPins) {
    for (int poll = 0; poll < OPENING_POLLS && !disk.hasScanned(); poll++) {
      env.sleep(OPENING_POLL);
    }
    return Map.of(NAME, disk.room(forPins));
  }

  @Override
  public List<String> ownersOf(BlockId block) {
    return List.of(NAME);
  }

  @Override
  public String membership() {
    return NAME;
  }

  @Override
  public Map<String, Holding> check(BlockKey key, @Nullable Pin pin) {
    if (!disk.holds(key)) {
      return Map.of(NAME, Holding.ABSENT);
    }
    List<Pin> pins = disk.pinsOf(key.id());
    if (pin != null && pins.stream().anyMatch(held -> held.name() == pin.name())) {
      return Map.of(NAME, Holding.PINNED);
    }
    return Map.of(NAME, pins.isEmpty() ? Holding.CACHED : Holding.PINNED_BY_OTHERS);
  }

  @Override
  public void warm(BlockKey key, @Nullable Pin pin, String fromGroup) {
    Retention retention = pin == null ? Retention.Plain.WARMED : new Retention.Pinned(pin);
    if (pin != null) {
      disk.movePin(pin);
    }
    if (disk.promote(key, retention)) {
      return;
    }
    int kib =
        Math.min(
            budgetKib,
            Math.max(
                Math.ceilDiv(key.lengthBytes(), 1024),
                loader.hasReadersWaiting() ? budgetKib / FETCHES_BESIDE_READERS : 0));
    if (!env.acquire(warmingKib, kib, PATIENCE)) {
      throw new LarderException(Reason.OVERLOADED, "the cache is busy with other blocks");
    }
    try {
      if (fromGroup.isEmpty()) {
        download(key, retention);
      } else {
        borrow(key, retention, fromGroup);
      }
    } finally {
      warmingKib.release(kib);
    }
  }

  private void download(BlockKey key, Retention retention) {
    try (Block block =
        loader.load(
            new BlockLoader.Wish(key, retention, false, BlockLoader.Source.HOLDERS, true),
            PATIENCE)) {
      Threads.join(block.loaded);
      // A reader may have fetched it meanwhile.
      if (!Threads.join(block.stored()).isStored() || !disk.promote(key, retention)) {
        store(key, block.bytes(), block.checksums(), retention);
      }
      block.drop();
    }
  }

  /** A block that the other group has lost meanwhile is no longer wanted. */
  private void borrow(BlockKey key, Retention retention, String group) {
    try (Buffer buffer = memory.acquire(key.lengthBytes(), PATIENCE)) {
      if (peers.recover(key, buffer.bytes()) || peers.borrow(group, key, buffer.bytes())) {
        store(key, buffer.bytes(), Checksums.of(key, 0, buffer.bytes()), retention);
      }
    }
  }

  private void store(BlockKey key, MemorySegment bytes, byte[] checksums, Retention retention) {
    Backoff backoff = RetryPolicy.ofRetries(RETRIES).begin(env);
    for (AdmissionResult outcome = disk.write(key, bytes, checksums, retention);
        !outcome.isStored();
        outcome = disk.write(key, bytes, checksums, retention)) {
      if (outcome != AdmissionResult.FAILED) {
        throw new LarderException(Reason.NOT_CACHED, "the cache is full or smaller than a block");
      }
      backoff.pauseOrThrow(BlockExchange.diskFails());
    }
  }

  @Override
  public void evict(BlockKey key) {
    memory.drop(key);
    disk.drop(key.id());
    new BlockParts(disk).drop(key);
  }

  @Override
  public void movePin(Pin pin) {
    disk.movePin(pin);
  }
}
