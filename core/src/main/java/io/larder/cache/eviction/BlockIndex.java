package io.larder.cache.eviction;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockClass;
import io.larder.cache.BlockId;
import io.larder.cache.CacheCounters;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.WarmupTarget;
import io.larder.cache.pin.PinSets;
import java.time.Duration;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.IntConsumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The index of the blocks on one disk, which also orders them for eviction. A writer reserves space
 * here before it writes a block, and commits the reservation afterwards.
 *
 * <p>No call does I/O or holds the lock for longer in a larger cache, so any thread may wait for
 * this lock.
 */
public final class BlockIndex {
  /** The memory for each block, including the {@link GhostTable} and headroom for its growth. */
  public static final int BYTES_PER_BLOCK = 80;

  private static final int ROWS_PER_BATCH = 4096;

  /** Why no space was reserved for a block. */
  public enum Refusal {
    /** The eviction policy prefers the blocks that are already cached. */
    DECLINED,
    /** The block would not fit even if every block that is not pinned were evicted. */
    NO_SPACE
  }

  /**
   * The space that is reserved for a block, or the reason for a refusal. In both cases the victims
   * have left the index, and the caller must delete them before it writes anything.
   */
  public record Reservation(
      BlockId id,
      int sizeBytes,
      Retention retention,
      EvictionQueue queue,
      @Nullable Refusal refusal,
      List<BlockId> victims) {
    public BlockClass blockClass() {
      return queue.blockClass;
    }

    public List<Pin> pins() {
      return queue == EvictionQueue.PINNED && retention instanceof Retention.Pinned(Pin pin)
          ? List.of(pin)
          : List.of();
    }
  }

  /** A snapshot of what the index knows about a block. */
  public record Entry(
      BlockId id, int sizeBytes, BlockClass blockClass, long usedSeconds, List<Pin> pins) {}

  /**
   * The I/O that the caller must do after one batch of a sweep.
   *
   * @param dropped blocks that have expired, and whose files must be deleted
   * @param unsaved blocks whose class or last use must be saved to their files
   */
  public record SweepResult(List<BlockId> dropped, List<Entry> unsaved) {}

  private final Environment env;
  private final BlockTable table = new BlockTable();
  private final WorkingSetDetector workingSet = new WorkingSetDetector();
  private final PinSets pins = new PinSets();
  private final Evictor evictor;
  private final CachePolicy policy;
  private final InstantSource clock;
  private final CacheCounters counters;
  private long lastFoundTick = WorkingSetDetector.START;

  public BlockIndex(
      Environment env, CachePolicy policy, InstantSource clock, CacheCounters counters) {
    this.env = env;
    this.policy = policy;
    this.clock = clock;
    this.counters = counters;
    this.evictor = new Evictor(table, policy, workingSet, counters.refetchedBytes());
  }

  private long nowSeconds() {
    return clock.millis() / 1000;
  }

  public synchronized void setLimits(long bytes, long blocks) {
    evictor.setLimits(bytes, blocks);
  }

  public synchronized boolean contains(BlockId id) {
    return table.find(id) != BlockTable.NONE;
  }

  public synchronized boolean hasSpaceFor(int sizeBytes) {
    return evictor.hasSpaceFor(sizeBytes);
  }

  public synchronized WarmupTarget.Capacity availableCapacity(boolean forPins) {
    return evictor.availableCapacity(forPins);
  }

  public synchronized List<Pin> pinsOf(BlockId id) {
    int row = table.find(id);
    return row == BlockTable.NONE ? List.of() : pins.pinsOf(table.pins(row));
  }

  public synchronized boolean couldEverFit(int sizeBytes) {
    return evictor.couldEverFit(sizeBytes);
  }

  /** Reserves space for a block from another disk. Returns false if that would need an eviction. */
  public synchronized boolean reserveFree(Entry block) {
    boolean fits = evictor.hasSpaceFor(block.sizeBytes());
    if (fits) {
      evictor.reserve(EvictionQueue.of(block.blockClass()), block.sizeBytes());
    }
    return fits;
  }

  public synchronized void releaseFree(Entry block) {
    evictor.release(EvictionQueue.of(block.blockClass()), block.sizeBytes());
  }

  /** Records a read. Returns false if the block is not known. */
  public synchronized boolean touch(BlockId id, Retention retention) {
    int row = table.find(id);
    if (row != BlockTable.NONE && retention != Retention.Plain.DISPOSABLE) {
      EvictionQueue queue = table.queue(row);
      if (queue.blockClass == BlockClass.NORMAL) {
        workingSet.hit(table.tick(row));
      }
      table.setFlag(row, BlockTable.UNREAD, false);
      recordUse(row, queue == EvictionQueue.DISPOSABLE ? EvictionQueue.WINDOW : queue);
    }
    return row != BlockTable.NONE;
  }

  /**
   * Makes a block the most recently used, without counting that as a read. It is for blocks that
   * are in use where the cache cannot see it.
   */
  public synchronized void refresh(BlockId id) {
    int row = table.find(id);
    if (row != BlockTable.NONE) {
      recordUse(
          row,
          table.queue(row) == EvictionQueue.PINNED ? EvictionQueue.PINNED : EvictionQueue.MAIN);
    }
  }

  /** Returns whether the block is pinned, or the eviction policy has chosen to keep it. */
  public synchronized boolean isAdmitted(BlockId id) {
    int row = table.find(id);
    return row != BlockTable.NONE
        && (table.queue(row) == EvictionQueue.MAIN || table.queue(row) == EvictionQueue.PINNED);
  }

  public synchronized Optional<Entry> find(BlockId id) {
    int row = table.find(id);
    return row == BlockTable.NONE ? Optional.empty() : Optional.of(entryOf(row));
  }

  private void recordUse(int row, EvictionQueue queue) {
    long now = nowSeconds();
    long step = policy.lastUseResolutionSeconds();
    if (queue.blockClass != table.queue(row).blockClass
        || now / step != table.seconds(row) / step) {
      table.setFlag(row, BlockTable.UNSAVED, true);
    }
    table.makeNewest(row, queue);
    table.setUsed(row, workingSet.now(), now);
  }

  /**
   * Updates the recency of a cached block for a warm-up, and adds the retention's pin. Returns the
   * pin if the block did not have it before, so that the caller can save it.
   */
  public synchronized List<Pin> promote(BlockId id, Retention retention) {
    int row = table.find(id);
    if (row == BlockTable.NONE) {
      return List.of();
    }
    boolean isPinned = table.queue(row) == EvictionQueue.PINNED;
    workingSet.advance();
    recordUse(row, isPinned ? EvictionQueue.PINNED : EvictionQueue.MAIN);
    if (retention instanceof Retention.Pinned(Pin pin)
        && !pins.contains(table.pins(row), pin)
        && mayPin(pin, table.size(row), isPinned)) {
      addPin(row, pin);
      return List.of(pin);
    }
    return List.of();
  }

  private boolean mayPin(Pin pin, int sizeBytes, boolean isPinned) {
    if (!pin.until().isAfter(clock.instant())) {
      return false;
    }
    boolean may = pins.accepts(pin) && (isPinned || evictor.mayPin(sizeBytes));
    counters.unpinned().increment(may ? 0 : 1);
    return may;
  }

  private void addPin(int row, Pin pin) {
    table.setPins(row, pins.with(table.pins(row), pin));
    table.makeNewest(row, EvictionQueue.PINNED);
  }

  /** Sets a pin's deadline. Returns whether the pin is known here and its deadline has changed. */
  public synchronized boolean movePin(Pin pin) {
    return pins.move(pin);
  }

  /**
   * Expires the pins whose deadlines have passed, and returns whether there were any. Their blocks
   * become normal at the next sweep.
   */
  public synchronized boolean expireDuePins() {
    return pins.expireDue(clock.instant());
  }

  /**
   * Reserves space for a block, and evicts other blocks if the policy allows that. Unless the
   * reservation is refused, the caller must {@link #commit} or {@link #release} it.
   */
  public synchronized Reservation reserve(BlockId id, int sizeBytes, Retention retention) {
    long now = nowSeconds();
    EvictionQueue queue = queueFor(id, sizeBytes, retention, now);
    boolean isForced = retention == Retention.Plain.WARMED || retention instanceof Retention.Pinned;
    var victims = new ArrayList<BlockId>();
    Refusal refusal = evictor.couldEverFit(sizeBytes) ? null : Refusal.NO_SPACE;
    while (refusal == null && !evictor.hasSpaceFor(sizeBytes)) {
      int victim = evictor.victimFor(queue, sizeBytes, isForced, now);
      if (victim == BlockTable.NONE) {
        refusal = Refusal.DECLINED;
      } else {
        victims.add(evict(victim));
      }
    }
    if (refusal == null) {
      evictor.reserve(queue, sizeBytes);
    } else if (retention == Retention.Plain.READ) {
      evictor.addGhost(id, workingSet.now());
    }
    return new Reservation(id, sizeBytes, retention, queue, refusal, victims);
  }

  private EvictionQueue queueFor(BlockId id, int sizeBytes, Retention retention, long now) {
    if (retention == Retention.Plain.READ || retention == Retention.Plain.WRITTEN) {
      return evictor.admit(id, sizeBytes, retention == Retention.Plain.READ, now);
    } else if (retention == Retention.Plain.DISPOSABLE) {
      return EvictionQueue.DISPOSABLE;
    } else if (retention == Retention.Plain.INDEX) {
      return EvictionQueue.INDEX;
    }
    workingSet.advance();
    return retention instanceof Retention.Pinned(Pin pin) && mayPin(pin, sizeBytes, false)
        ? EvictionQueue.PINNED
        : EvictionQueue.MAIN;
  }

  public synchronized void release(Reservation reservation) {
    evictor.release(reservation.queue(), reservation.sizeBytes());
  }

  /**
   * Records that the block has been written. If it was indexed already, it is never moved to a
   * queue of lower priority.
   */
  public synchronized void commit(Reservation reservation) {
    release(reservation);
    int row = table.find(reservation.id());
    if (row == BlockTable.NONE) {
      row = table.add(reservation.id(), reservation.sizeBytes(), reservation.queue());
    } else if (reservation.queue().number < table.queue(row).number) {
      table.makeNewest(row, reservation.queue());
    }
    table.setUsed(row, workingSet.now(), nowSeconds());
    table.setFlag(row, BlockTable.UNSEEN, false);
    table.setFlag(row, BlockTable.UNREAD, reservation.retention() == Retention.Plain.WRITTEN);
    for (Pin pin : reservation.pins()) {
      addPin(row, pin);
    }
  }

  private BlockId evict(int row) {
    BlockId id = table.id(row);
    BlockClass blockClass = table.queue(row).blockClass;
    if (blockClass == BlockClass.NORMAL && !table.has(row, BlockTable.UNREAD)) {
      evictor.addGhost(id, table.tick(row));
    }
    counters.evicted(blockClass, table.size(row));
    table.remove(row);
    return id;
  }

  /** Evicts one batch of blocks if the disk is over its limits. Call it until it returns none. */
  public synchronized List<BlockId> evictExcess() {
    var victims = new ArrayList<BlockId>();
    while (victims.size() < ROWS_PER_BATCH && table.blocks() > 0 && evictor.isOverfull()) {
      victims.add(evict(evictor.victimOfExcess(nowSeconds())));
    }
    return victims;
  }

  /** Returns whether the block was known. */
  public synchronized boolean remove(BlockId id) {
    int row = table.find(id);
    if (row != BlockTable.NONE) {
      table.remove(row);
    }
    return row != BlockTable.NONE;
  }

  /**
   * Adds a block that this process did not write, or adds pins to a known block.
   *
   * @param isOld whether to rank the block as older than all blocks that have been used
   */
  public synchronized void addExisting(Entry block, boolean isOld) {
    int row = table.find(block.id());
    if (row == BlockTable.NONE) {
      BlockClass blockClass =
          block.blockClass() == BlockClass.PINNED ? BlockClass.NORMAL : block.blockClass();
      row = table.add(block.id(), block.sizeBytes(), EvictionQueue.of(blockClass));
      table.setUsed(
          row,
          isOld ? --lastFoundTick : workingSet.now(),
          Math.min(block.usedSeconds(), nowSeconds()));
      if (isOld) {
        table.makeOldest(row);
      }
    }
    for (Pin pin : block.pins()) {
      if (pins.accepts(pin)) {
        addPin(row, pin);
      }
    }
  }

  /** Records that a block's file is there. Returns false if the block is not known. */
  public synchronized boolean markSeen(BlockId id) {
    int row = table.find(id);
    if (row != BlockTable.NONE) {
      table.setFlag(row, BlockTable.UNSEEN, false);
    }
    return row != BlockTable.NONE;
  }

  /**
   * Begins a scan. {@link #removeUnseen} then removes each block that was neither seen nor written
   * in between.
   */
  public void markAllUnseen() {
    forEachRowInBatches(row -> table.setFlag(row, BlockTable.UNSEEN, true), () -> {});
  }

  public void removeUnseen() {
    forEachRowInBatches(
        row -> {
          if (table.has(row, BlockTable.UNSEEN)) {
            table.remove(row);
          }
        },
        () -> {});
  }

  /**
   * Expires idle blocks, and unpins blocks whose pins have expired. The consumer runs outside the
   * lock.
   */
  public void sweep(Consumer<SweepResult> consumer) {
    var result = new SweepResult(new ArrayList<>(), new ArrayList<>());
    long now = nowSeconds();
    forEachRowInBatches(
        row -> age(row, now, result),
        () -> {
          consumer.accept(result);
          result.dropped().clear();
          result.unsaved().clear();
        });
  }

  private void age(int row, long now, SweepResult result) {
    if (table.queue(row) == EvictionQueue.PINNED && !pins.holds(table.pins(row))) {
      table.setPins(row, PinSets.EMPTY);
      recordUse(row, EvictionQueue.MAIN);
    }
    BlockClass blockClass = table.queue(row).blockClass;
    if (policy.mustBeDropped(blockClass, now - table.seconds(row))) {
      result.dropped().add(evict(row));
    } else if (CachePolicy.hasExpired(blockClass, now - table.seconds(row))) {
      // A scan adds blocks in no particular order, so move the expired one to the head.
      table.makeOldest(row);
    } else if (table.has(row, BlockTable.UNSAVED)) {
      table.setFlag(row, BlockTable.UNSAVED, false);
      result.unsaved().add(entryOf(row));
    }
  }

  /** Visits the blocks, outside the lock. */
  public void forEach(Consumer<Entry> visitor) {
    var batch = new ArrayList<Entry>();
    forEachRowInBatches(
        row -> batch.add(entryOf(row)),
        () -> {
          batch.forEach(visitor);
          batch.clear();
        });
  }

  private Entry entryOf(int row) {
    return new Entry(
        table.id(row),
        table.size(row),
        table.queue(row).blockClass,
        table.seconds(row),
        pins.pinsOf(table.pins(row)));
  }

  private void forEachRowInBatches(IntConsumer action, Runnable betweenBatches) {
    boolean hasMore = true;
    for (int row = BlockTable.FIRST_ROW; hasMore; ) {
      synchronized (this) {
        for (int end = Math.min(table.endRow(), row + ROWS_PER_BATCH); row < end; row++) {
          if (table.size(row) > 0) {
            action.accept(row);
          }
        }
        hasMore = row < table.endRow();
      }
      betweenBatches.run();
      if (hasMore) {
        // Monitors are not fair, so pause to let waiting readers take the lock.
        env.park(Duration.ofNanos(1));
      }
    }
  }

  public synchronized long storedBytes() {
    return table.bytes();
  }

  public synchronized long blocks() {
    return table.blocks();
  }

  public synchronized long storedBytes(BlockClass blockClass) {
    return queuesOf(blockClass).mapToLong(table::bytes).sum();
  }

  public synchronized long blocks(BlockClass blockClass) {
    return queuesOf(blockClass).mapToLong(table::blocks).sum();
  }

  private static Stream<EvictionQueue> queuesOf(BlockClass blockClass) {
    return EvictionQueue.BY_NUMBER.stream().filter(queue -> queue.blockClass == blockClass);
  }
}
