package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.ops.WriteOrder;
import io.larder.fuse.protocol.FileRequests.CopyFileRangeIn;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Opcode;
import io.larder.fuse.protocol.PendingRequest;
import io.larder.fuse.protocol.WriteRequest;
import io.larder.fuse.recovery.ParkedRequests;
import io.larder.fuse.recovery.SharedState;
import io.larder.vfs.FileSystem;
import java.time.Duration;
import java.util.Comparator;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Keeps the requests that may wait for the object store from taking every thread, so that look-ups
 * and cached reads continue during an outage.
 *
 * <p>Only a limited number of them run at once. The others are parked in shared memory, and a
 * thread that has finished a request takes the oldest parked one that may now run.
 */
final class AdmissionControl {
  private static final int MAX_RUNNING = SharedState.SLOTS - 8;

  /** No kind may take all of them, as a store may refuse uploads and still serve reads. */
  private static final int MAX_READS = MAX_RUNNING - 8;

  private static final int MAX_WRITES = MAX_RUNNING - 8;
  private static final int MAX_FLUSHES = MAX_WRITES - 8;

  /** How long a direct write keeps its thread while it waits for the one before it. */
  private static final Duration TURN_TIMEOUT = Duration.ofMillis(100);

  private record Parked(PendingRequest pending, ParkedRequests.Row row) {}

  private final Environment env;
  private final FileSystem fileSystem;
  private final FuseSession session;
  private final WriteOrder order;
  private final ParkedRequests table;
  private final Map<PendingRequest.Need, NavigableMap<Long, Parked>> parked =
      new EnumMap<>(PendingRequest.Need.class);
  private volatile int parkedCount;
  private int reads;
  private int writes;
  private int flushes;

  AdmissionControl(Environment env, FileSystem fileSystem, FuseSession session) {
    this.env = env;
    this.fileSystem = fileSystem;
    this.session = session;
    this.order = session.writeOrder();
    this.table = session.state().parked();
    for (ParkedRequests.Row row : table.rows()) {
      FuseRequest request = FuseRequest.view(table.bytesOf(row), fileSystem.root());
      order.arrived(request);
      PendingRequest.Need need = needOf(request);
      // The queue advances only when an admitted request finishes, so a parked request must count
      // as one, even if it no longer needs to wait.
      enqueue(
          new Parked(
              PendingRequest.of(
                  request,
                  need == PendingRequest.Need.NOTHING ? PendingRequest.Need.UPLOADS : need,
                  env.nanoTime()),
              row));
    }
  }

  PendingRequest pendingOf(FuseRequest request) {
    return PendingRequest.of(request, needOf(request), env.nanoTime());
  }

  private PendingRequest.Need needOf(FuseRequest request) {
    long inode = request.inode();
    if (SpecialFiles.isSpecial(inode)) {
      return PendingRequest.Need.NOTHING;
    }
    boolean flushes =
        switch (request.opcode()) {
          case Opcode.FLUSH, Opcode.RELEASE ->
              session.handles().writes(request.handle())
                  && (fileSystem.hasUnstoredWrites(inode) || fileSystem.writesWholeFiles());
          case Opcode.FSYNC, Opcode.SETATTR, Opcode.FALLOCATE ->
              fileSystem.hasUnstoredWrites(inode) || fileSystem.writesWholeFiles();
          case Opcode.SETLK, Opcode.SETLKW -> fileSystem.hasUnstoredWrites(inode);
          case Opcode.COPY_FILE_RANGE ->
              fileSystem.hasUnstoredWrites(inode)
                  || fileSystem.hasUnstoredWrites(CopyFileRangeIn.of(request).targetInode());
          default -> false;
        };
    return switch (request.opcode()) {
      case Opcode.READ -> PendingRequest.Need.DOWNLOAD;
      case Opcode.WRITE -> PendingRequest.Need.MEMORY;
      default -> flushes ? PendingRequest.Need.UPLOADS : PendingRequest.Need.NOTHING;
    };
  }

  /** Returns whether the request may run now. If so, {@link #finish} must follow. */
  boolean tryEnter(PendingRequest pending, FuseRequest request) {
    if (pending.need() == PendingRequest.Need.NOTHING) {
      return true;
    } else if (WriteRequest.isDirect(request) && !awaitTurn(request, TURN_TIMEOUT)) {
      return false;
    }
    synchronized (this) {
      boolean hasCapacity = hasCapacity(pending.need());
      count(pending.need(), hasCapacity ? 1 : 0);
      return hasCapacity;
    }
  }

  /**
   * Admits a request beyond the limits. It cannot be parked, because the table is full or the last
   * server has begun it.
   */
  void enter(PendingRequest pending, FuseRequest request) {
    boolean hasTurn = !WriteRequest.isDirect(request);
    while (!hasTurn) {
      hasTurn = awaitTurn(request, TURN_TIMEOUT);
    }
    synchronized (this) {
      count(pending.need(), 1);
    }
  }

  /**
   * Waits for the file's earlier writes. A write that begins within the kernel's length cannot be a
   * later piece of an append, so it need not wait for requests that have yet to arrive.
   */
  private boolean awaitTurn(FuseRequest request, Duration timeout) {
    if (new WriteRequest(request).offset()
        > session.kernel().lengths().of(request.inode()).atLeast()) {
      order.awaitEarlier(request.unique());
    }
    return order.awaitTurn(request.inode(), request.unique(), timeout);
  }

  synchronized void finish(PendingRequest pending) {
    count(pending.need(), -1);
  }

  /** Takes the request out of its slot. Returns false if there is no room for it. */
  boolean park(PendingRequest pending, FuseRequest request) {
    if (pending.need() == PendingRequest.Need.UPLOADS && Opcode.flushes(pending.opcode())) {
      // The uploads run while it is parked, so it holds a thread only briefly afterwards.
      fileSystem.startStoring(pending.inode());
    }
    Optional<ParkedRequests.Row> row = table.add(request);
    if (row.isPresent()) {
      request.markAnswered();
      enqueue(new Parked(pending, row.get()));
    }
    return row.isPresent();
  }

  private synchronized void enqueue(Parked request) {
    parked
        .computeIfAbsent(request.pending().need(), _ -> new TreeMap<>())
        .put(request.pending().unique(), request);
    parkedCount++;
  }

  /**
   * Moves the oldest parked request that may run now into the slot, and admits it. Returns null if
   * there is none.
   */
  @Nullable PendingRequest resumeInto(FuseRequest slot) {
    Parked next = parkedCount == 0 ? null : takeNext();
    if (next == null) {
      return null;
    }
    slot.load(table.bytesOf(next.row()));
    table.remove(next.row());
    return next.pending();
  }

  private synchronized @Nullable Parked takeNext() {
    Parked next =
        parked.entrySet().stream()
            .filter(queue -> hasCapacity(queue.getKey()))
            .flatMap(queue -> firstWithTurn(queue.getValue()).stream())
            .min(Comparator.comparingLong(request -> request.pending().unique()))
            .orElse(null);
    if (next != null) {
      var _ = dequeue(next.pending());
      count(next.pending().need(), 1);
    }
    return next;
  }

  private Optional<Parked> firstWithTurn(NavigableMap<Long, Parked> queue) {
    for (Parked request : queue.values()) {
      if (order.hasTurn(request.pending().inode(), request.pending().unique())) {
        return Optional.of(request);
      }
    }
    return Optional.empty();
  }

  private synchronized @Nullable Parked dequeue(PendingRequest pending) {
    NavigableMap<Long, Parked> queue = parked.get(pending.need());
    Parked request = queue == null ? null : queue.remove(pending.unique());
    parkedCount -= request == null ? 0 : 1;
    return request;
  }

  /** If the request is still parked, runs the action that replies to it, and removes it. */
  void dismiss(PendingRequest pending, Runnable answer) {
    Parked request = dequeue(pending);
    if (request != null) {
      answer.run();
      table.remove(request.row());
    }
  }

  synchronized List<PendingRequest> parked() {
    return parked.values().stream()
        .flatMap(queue -> queue.values().stream())
        .map(Parked::pending)
        .toList();
  }

  int parkedCount() {
    return parkedCount;
  }

  private boolean hasCapacity(PendingRequest.Need need) {
    return reads + writes + flushes < MAX_RUNNING
        && switch (need) {
          case NOTHING -> true;
          case DOWNLOAD -> reads < MAX_READS;
          case MEMORY -> writes + flushes < MAX_WRITES;
          case UPLOADS -> writes + flushes < MAX_WRITES && flushes < MAX_FLUSHES;
        };
  }

  private void count(PendingRequest.Need need, int change) {
    switch (need) {
      case NOTHING -> {}
      case DOWNLOAD -> reads += change;
      case MEMORY -> writes += change;
      case UPLOADS -> flushes += change;
    }
  }
}
