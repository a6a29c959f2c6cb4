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
import io.larder.cache.resident.FileLayout;
import io.larder.cache.resident.ResidentFiles;
import io.larder.cache.resident.ResidentFill;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** The {@link WarmupTarget} that fills this process's own cache. */
final class LocalWarmupTarget implements WarmupTarget {
  private static final String NAME = "this host";
  private static final Duration TIMEOUT = Duration.ofSeconds(60);

  /** How often to poll for the first scan of the disks, before which their capacity is unknown. */
  private static final int OPENING_POLLS = 50;

  private static final Duration OPENING_POLL = Duration.ofMillis(100);

  /** These retries take about 10 s in all, which outlasts a brief ejection of the disk. */
  private static final int RETRIES = 8;

  /** While readers have cache misses, warm-ups fetch at most this many blocks at once. */
  private static final int FETCHES_BESIDE_READERS = 4;

  private final Environment env;
  private final MemoryBlocks memory;
  private final DiskCache disk;
  private final BlockLoader loader;
  private final Peers peers;
  private final ResidentFiles residents;
  private final int budgetKib;
  private final Semaphore warmingKib;

  LocalWarmupTarget(
      Environment env,
      MemoryBlocks memory,
      DiskCache disk,
      BlockLoader loader,
      Peers peers,
      ResidentFiles residents) {
    this.residents = residents;
    this.env = env;
    this.memory = memory;
    this.disk = disk;
    this.loader = loader;
    this.peers = peers;
    this.budgetKib = (int) Math.min(Integer.MAX_VALUE, loader.bufferBytes() / 2 / 1024);
    this.warmingKib = new Semaphore(budgetKib, true);
  }

  @Override
  public Map<String, Capacity> capacities(boolean forPins) {
    for (int poll = 0; poll < OPENING_POLLS && !disk.hasScanned(); poll++) {
      env.sleep(OPENING_POLL);
    }
    return Map.of(NAME, disk.availableCapacity(forPins));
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
  public Map<String, BlockStatus> check(BlockKey key, @Nullable Pin pin) {
    if (!disk.contains(key)) {
      return Map.of(NAME, BlockStatus.ABSENT);
    }
    List<Pin> pins = disk.pinsOf(key.id());
    if (pin != null && pins.stream().anyMatch(other -> other.name() == pin.name())) {
      return Map.of(NAME, BlockStatus.PINNED);
    }
    return Map.of(NAME, pins.isEmpty() ? BlockStatus.CACHED : BlockStatus.PINNED_BY_OTHERS);
  }

  private static Retention retentionOf(@Nullable Pin pin) {
    return pin == null ? Retention.Plain.WARMED : new Retention.Pinned(pin);
  }

  @Override
  public Optional<ResidentFill> makeResident(
      Supplier<Optional<FileLayout>> file, @Nullable Pin pin) {
    return residents.isEnabled()
        ? file.get().flatMap(layout -> residents.begin(layout, retentionOf(pin)))
        : Optional.empty();
  }

  @Override
  public void warm(BlockKey key, @Nullable Pin pin, String fromGroup) {
    Retention retention = retentionOf(pin);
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
    if (!env.acquire(warmingKib, kib, TIMEOUT)) {
      throw new LarderException(Reason.OVERLOADED, "the cache is busy with other blocks");
    }
    try {
      if (fromGroup.isEmpty()) {
        download(key, retention);
      } else {
        copyFromGroup(key, retention, fromGroup);
      }
    } finally {
      warmingKib.release(kib);
    }
  }

  private void download(BlockKey key, Retention retention) {
    try (Block block =
        loader.load(
            new BlockLoader.LoadRequest(key, retention, false, BlockLoader.Source.HOLDERS, true),
            TIMEOUT)) {
      Threads.join(block.loaded);
      // If a reader started this load, it may have stored the block already, without the pin.
      if (!Threads.join(block.stored()).isStored() || !disk.promote(key, retention)) {
        store(key, block.bytes(), block.checksums(), retention);
      }
      block.drop();
    }
  }

  /** Copies a block from another group. If that group no longer has the block, it is skipped. */
  private void copyFromGroup(BlockKey key, Retention retention, String group) {
    try (Buffer buffer = memory.acquire(key.lengthBytes(), TIMEOUT)) {
      if (peers.recover(key, buffer.bytes()) || peers.readFromGroup(group, key, buffer.bytes())) {
        store(key, buffer.bytes(), Checksums.of(key, 0, buffer.bytes()), retention);
      }
    }
  }

  private void store(BlockKey key, MemorySegment bytes, byte[] checksums, Retention retention) {
    Backoff backoff = RetryPolicy.ofRetries(RETRIES).begin(env);
    for (AdmissionResult result = disk.write(key, bytes, checksums, retention);
        !result.isStored();
        result = disk.write(key, bytes, checksums, retention)) {
      if (result != AdmissionResult.FAILED) {
        throw new LarderException(Reason.NOT_CACHED, "the cache is full or smaller than a block");
      }
      backoff.pauseOrThrow(BlockExchange.diskFailure());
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
