package io.larder.cache.eviction;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockClass;
import io.larder.cache.BlockId;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.WarmupTarget;
import io.larder.cache.disk.CacheCounters;
import io.larder.cache.pin.PinSets;
import java.time.Duration;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.IntConsumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Which blocks one disk holds, and which go next. Room is reserved before it is written. No call
 * touches the disk or takes longer for a larger cache, so any thread may wait for this lock.
 */
public final class BlockIndex {
  /** With the ghosts, and room for their growth. */
  public static final int BYTES_PER_BLOCK = 80;

  private static final int ROWS_PER_STEP = 4096;

  /** Why a block gets no room. */
  public enum Refusal {
    /** The policy would rather keep what is there. */
    DECLINED,
    /** It would not fit even if all that may go went. */
    NO_ROOM
  }

  /** Room for a block, or why there is none. The victims must be deleted either way, and first. */
  public record Ticket(
      BlockId id,
      int sizeBytes,
      Retention retention,
      EvictionQueue place,
      @Nullable Refusal refusal,
      List<BlockId> victims) {
    public List<Pin> pins() {
      return place == EvictionQueue.PINNED && retention instanceof Retention.Pinned(Pin pin)
          ? List.of(pin)
          : List.of();
    }
  }

  /** A block as it is known now. */
  public record Listed(
      BlockId id, int sizeBytes, BlockClass kind, long usedSeconds, List<Pin> pins) {}

  /**
   * What one step of a sweep leaves to do. {@code unsaved} blocks have changed since their files.
   */
  public record Swept(List<BlockId> dropped, List<Listed> unsaved) {}

  private final Environment env;
  private final BlockTable table = new BlockTable();
  private final WorkingSetDetector watch = new WorkingSetDetector();
  private final PinSets pins = new PinSets();
  private final Evictor evictor;
  private final CachePolicy policy;
  private final InstantSource clock;
  private final CacheCounters counters;
  private long lastFoundStamp = WorkingSetDetector.START;

  public BlockIndex(
      Environment env, CachePolicy policy, InstantSource clock, CacheCounters counters) {
    this.env = env;
    this.policy = policy;
    this.clock = clock;
    this.counters = counters;
    this.evictor = new Evictor(table, policy, watch, counters.refetchedBytes());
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

  public synchronized boolean hasRoom(int sizeBytes) {
    return evictor.hasRoom(sizeBytes);
  }

  public synchronized WarmupTarget.Room room(boolean forPins) {
    return evictor.room(forPins);
  }

  public synchronized List<Pin> pinsOf(BlockId id) {
    int row = table.find(id);
    return row == BlockTable.NONE ? List.of() : pins.pinsOf(table.pins(row));
  }

  public synchronized boolean couldHold(int sizeBytes) {
    return evictor.couldHold(sizeBytes);
  }

  /** Reserves room for a block that is moving here, unless that would take an eviction. */
  public synchronized boolean reserveFree(Listed block) {
    boolean fits = evictor.hasRoom(block.sizeBytes());
    if (fits) {
      evictor.reserve(EvictionQueue.of(block.kind()), block.sizeBytes());
    }
    return fits;
  }

  public synchronized void releaseFree(Listed block) {
    evictor.release(EvictionQueue.of(block.kind()), block.sizeBytes());
  }

  /** Records a read. Returns false if the block is not known. */
  public synchronized boolean touch(BlockId id, Retention retention) {
    int row = table.find(id);
    if (row != BlockTable.NONE && retention != Retention.Plain.DISPOSABLE) {
      EvictionQueue place = table.place(row);
      if (place.kind == BlockClass.NORMAL) {
        watch.hit(table.stamp(row));
      }
      table.setFlag(row, BlockTable.UNREAD, false);
      use(row, place == EvictionQueue.DISPOSABLE ? EvictionQueue.WINDOW : place);
    }
    return row != BlockTable.NONE;
  }

  private void use(int row, EvictionQueue place) {
    long now = nowSeconds();
    long step = policy.useStepSeconds();
    if (place.kind != table.place(row).kind || now / step != table.seconds(row) / step) {
      table.setFlag(row, BlockTable.UNSAVED, true);
    }
    table.makeNewest(row, place);
    table.setUsed(row, watch.now(), now);
  }

  /** Raises a cached block for a warm-up. Returns the pin that it has gained by that, if any. */
  public synchronized List<Pin> promote(BlockId id, Retention retention) {
    int row = table.find(id);
    if (row == BlockTable.NONE) {
      return List.of();
    }
    boolean isPinned = table.place(row) == EvictionQueue.PINNED;
    watch.pass();
    use(row, isPinned ? EvictionQueue.PINNED : EvictionQueue.MAIN);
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

  /** Returns whether the pin is known here, and had another deadline. */
  public synchronized boolean movePin(Pin pin) {
    return pins.move(pin);
  }

  /** Returns whether any pin has ended. Its blocks become normal at the next sweep. */
  public synchronized boolean endDuePins() {
    return pins.endDue(clock.instant());
  }

  /** Evicts what the block deserves. Unless it is refused, commit or release the ticket. */
  public synchronized Ticket reserve(BlockId id, int sizeBytes, Retention retention) {
    long now = nowSeconds();
    EvictionQueue place = placeFor(id, sizeBytes, retention, now);
    boolean insists = retention == Retention.Plain.WARMED || retention instanceof Retention.Pinned;
    var victims = new ArrayList<BlockId>();
    Refusal refusal = evictor.couldHold(sizeBytes) ? null : Refusal.NO_ROOM;
    while (refusal == null && !evictor.hasRoom(sizeBytes)) {
      int victim = evictor.victimFor(place, sizeBytes, insists, now);
      if (victim == BlockTable.NONE) {
        refusal = Refusal.DECLINED;
      } else {
        victims.add(evict(victim));
      }
    }
    if (refusal == null) {
      evictor.reserve(place, sizeBytes);
    } else if (retention == Retention.Plain.READ) {
      evictor.remember(id, watch.now());
    }
    return new Ticket(id, sizeBytes, retention, place, refusal, victims);
  }

  private EvictionQueue placeFor(BlockId id, int sizeBytes, Retention retention, long now) {
    if (retention == Retention.Plain.READ || retention == Retention.Plain.WRITTEN) {
      return evictor.admit(id, sizeBytes, retention == Retention.Plain.READ, now);
    } else if (retention == Retention.Plain.DISPOSABLE) {
      return EvictionQueue.DISPOSABLE;
    } else if (retention == Retention.Plain.INDEX) {
      return EvictionQueue.INDEX;
    }
    watch.pass();
    return retention instanceof Retention.Pinned(Pin pin) && mayPin(pin, sizeBytes, false)
        ? EvictionQueue.PINNED
        : EvictionQueue.MAIN;
  }

  public synchronized void release(Ticket ticket) {
    evictor.release(ticket.place(), ticket.sizeBytes());
  }

  /** The block has been written. If it was here already, it loses no rank by that. */
  public synchronized void commit(Ticket ticket) {
    release(ticket);
    int row = table.find(ticket.id());
    if (row == BlockTable.NONE) {
      row = table.add(ticket.id(), ticket.sizeBytes(), ticket.place());
    } else if (ticket.place().number < table.place(row).number) {
      table.makeNewest(row, ticket.place());
    }
    table.setUsed(row, watch.now(), nowSeconds());
    table.setFlag(row, BlockTable.UNSEEN, false);
    table.setFlag(row, BlockTable.UNREAD, ticket.retention() == Retention.Plain.WRITTEN);
    for (Pin pin : ticket.pins()) {
      addPin(row, pin);
    }
  }

  private BlockId evict(int row) {
    BlockId id = table.id(row);
    BlockClass kind = table.place(row).kind;
    if (kind == BlockClass.NORMAL && !table.has(row, BlockTable.UNREAD)) {
      evictor.remember(id, table.stamp(row));
    }
    counters.evicted(kind, table.size(row));
    table.remove(row);
    return id;
  }

  /** Takes out some of what exceeds the limits. Call it until it gives nothing. */
  public synchronized List<BlockId> evictExcess() {
    var victims = new ArrayList<BlockId>();
    while (victims.size() < ROWS_PER_STEP && table.blocks() > 0 && evictor.isOverfull()) {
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
   * Records a block that this process did not write, or more pins of a known one. An {@code old}
   * one counts as older than all that has been used.
   */
  public synchronized void adopt(Listed block, boolean old) {
    int row = table.find(block.id());
    if (row == BlockTable.NONE) {
      BlockClass kind = block.kind() == BlockClass.PINNED ? BlockClass.NORMAL : block.kind();
      row = table.add(block.id(), block.sizeBytes(), EvictionQueue.of(kind));
      table.setUsed(
          row, old ? --lastFoundStamp : watch.now(), Math.min(block.usedSeconds(), nowSeconds()));
      if (old) {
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
  public synchronized boolean see(BlockId id) {
    int row = table.find(id);
    if (row != BlockTable.NONE) {
      table.setFlag(row, BlockTable.UNSEEN, false);
    }
    return row != BlockTable.NONE;
  }

  /** Begins a scan: a block stays only if it is seen or written before {@link #forgetUnseen}. */
  public void doubtAll() {
    inSteps(row -> table.setFlag(row, BlockTable.UNSEEN, true), () -> {});
  }

  public void forgetUnseen() {
    inSteps(
        row -> {
          if (table.has(row, BlockTable.UNSEEN)) {
            table.remove(row);
          }
        },
        () -> {});
  }

  /** Applies what time has done to each block. The consumer runs outside the lock. */
  public void sweep(Consumer<Swept> consumer) {
    var swept = new Swept(new ArrayList<>(), new ArrayList<>());
    long now = nowSeconds();
    inSteps(
        row -> age(row, now, swept),
        () -> {
          consumer.accept(swept);
          swept.dropped().clear();
          swept.unsaved().clear();
        });
  }

  private void age(int row, long now, Swept swept) {
    if (table.place(row) == EvictionQueue.PINNED && !pins.holds(table.pins(row))) {
      table.setPins(row, PinSets.EMPTY);
      use(row, EvictionQueue.MAIN);
    }
    BlockClass kind = table.place(row).kind;
    if (policy.dropsOutright(kind, now - table.seconds(row))) {
      swept.dropped().add(evict(row));
    } else if (CachePolicy.hasExpired(kind, now - table.seconds(row))) {
      table.makeOldest(row); // A scan finds blocks in no order.
    } else if (table.has(row, BlockTable.UNSAVED)) {
      table.setFlag(row, BlockTable.UNSAVED, false);
      swept.unsaved().add(listed(row));
    }
  }

  /** Visits the blocks, outside the lock. */
  public void forEach(Consumer<Listed> visitor) {
    var batch = new ArrayList<Listed>();
    inSteps(
        row -> batch.add(listed(row)),
        () -> {
          batch.forEach(visitor);
          batch.clear();
        });
  }

  private Listed listed(int row) {
    return new Listed(
        table.id(row),
        table.size(row),
        table.place(row).kind,
        table.seconds(row),
        pins.pinsOf(table.pins(row)));
  }

  private void inSteps(IntConsumer action, Runnable betweenSteps) {
    boolean hasMore = true;
    for (int row = BlockTable.FIRST_ROW; hasMore; ) {
      synchronized (this) {
        for (int end = Math.min(table.endRow(), row + ROWS_PER_STEP); row < end; row++) {
          if (table.size(row) > 0) {
            action.accept(row);
          }
        }
        hasMore = row < table.endRow();
      }
      betweenSteps.run();
      if (hasMore) {
        env.park(Duration.ofNanos(1)); // A monitor is not fair, and readers wait for it.
      }
    }
  }

  public synchronized long storedBytes() {
    return table.bytes();
  }

  public synchronized long blocks() {
    return table.blocks();
  }

  public synchronized long storedBytes(BlockClass kind) {
    return placesOf(kind).mapToLong(table::bytes).sum();
  }

  public synchronized long blocks(BlockClass kind) {
    return placesOf(kind).mapToLong(table::blocks).sum();
  }

  private static Stream<EvictionQueue> placesOf(BlockClass kind) {
    return EvictionQueue.BY_NUMBER.stream().filter(place -> place.kind == kind);
  }
}
