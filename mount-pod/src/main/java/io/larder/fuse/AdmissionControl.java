package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.ops.WriteOrder;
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
 * and cached reads go on during an outage.
 *
 * <p>Only so many of them run at once. The others are parked, and a thread that has finished a
 * request takes the oldest that may run now.
 */
final class AdmissionControl {
  private static final int MAX_RUNNING = SharedState.SLOTS - 8;

  /** Each kind leaves room for the others, as a store may refuse uploads and still serve reads. */
  private static final int MAX_READS = MAX_RUNNING - 8;

  private static final int MAX_WRITES = MAX_RUNNING - 8;
  private static final int MAX_FLUSHES = MAX_WRITES - 8;

  /** How long a direct write keeps its thread while it waits for the one before it. */
  private static final Duration TURN_TIMEOUT = Duration.ofMillis(100);

  private record Parked(PendingRequest call, ParkedRequests.Row row) {}

  private final Environment env;
  private final FileSystem fileSystem;
  private final FuseSession connection;
  private final WriteOrder order;
  private final ParkedRequests table;
  private final Map<PendingRequest.Need, NavigableMap<Long, Parked>> parked =
      new EnumMap<>(PendingRequest.Need.class);
  private volatile int parkedCount;
  private int reads;
  private int writes;
  private int flushes;

  AdmissionControl(Environment env, FileSystem fileSystem, FuseSession connection) {
    this.env = env;
    this.fileSystem = fileSystem;
    this.connection = connection;
    this.order = connection.writeOrder();
    this.table = connection.state().parked();
    for (ParkedRequests.Row row : table.rows()) {
      FuseRequest request = FuseRequest.view(table.bytesOf(row), fileSystem.root());
      order.arrived(request);
      PendingRequest.Need need = needOf(request);
      // Only a request that counts as running is followed by the next in the queue.
      enqueue(
          new Parked(
              PendingRequest.of(
                  request,
                  need == PendingRequest.Need.NOTHING ? PendingRequest.Need.UPLOADS : need,
                  env.nanoTime()),
              row));
    }
  }

  PendingRequest callOf(FuseRequest request) {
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
              connection.handles().writes(request.handle())
                  && (fileSystem.hasUnstored(inode) || fileSystem.writesWholeFiles());
          case Opcode.FSYNC -> fileSystem.hasUnstored(inode) || fileSystem.writesWholeFiles();
          case Opcode.SETATTR, Opcode.FALLOCATE, Opcode.SETLK, Opcode.SETLKW ->
              fileSystem.hasUnstored(inode);
          case Opcode.COPY_FILE_RANGE ->
              fileSystem.hasUnstored(inode) || fileSystem.hasUnstored(request.inodeAt(16));
          default -> false;
        };
    return switch (request.opcode()) {
      case Opcode.READ -> PendingRequest.Need.DOWNLOAD;
      case Opcode.WRITE -> PendingRequest.Need.MEMORY;
      default -> flushes ? PendingRequest.Need.UPLOADS : PendingRequest.Need.NOTHING;
    };
  }

  /** Returns whether the request may run now. If so, {@link #finish} must follow. */
  boolean tryEnter(PendingRequest call, FuseRequest request) {
    if (call.need() == PendingRequest.Need.NOTHING) {
      return true;
    } else if (WriteRequest.isDirect(request) && !awaitTurn(request, TURN_TIMEOUT)) {
      return false;
    }
    synchronized (this) {
      boolean hasRoom = hasRoom(call.need());
      count(call.need(), hasRoom ? 1 : 0);
      return hasRoom;
    }
  }

  /** For a request that cannot be parked, as there is no room or a predecessor has begun it. */
  void enter(PendingRequest call, FuseRequest request) {
    boolean hasTurn = !WriteRequest.isDirect(request);
    while (!hasTurn) {
      hasTurn = awaitTurn(request, TURN_TIMEOUT);
    }
    synchronized (this) {
      count(call.need(), 1);
    }
  }

  /** A write that begins no later than the kernel's length cannot be an append's second piece. */
  private boolean awaitTurn(FuseRequest request, Duration timeout) {
    if (request.readOffset() > connection.kernel().lengths().of(request.inode()).atLeast()) {
      order.awaitEarlier(request.unique());
    }
    return order.awaitTurn(request.inode(), request.unique(), timeout);
  }

  synchronized void finish(PendingRequest call) {
    count(call.need(), -1);
  }

  /** Takes the request out of its slot. Returns false if there is no room for it. */
  boolean park(PendingRequest call, FuseRequest request) {
    if (call.need() == PendingRequest.Need.UPLOADS && Opcode.flushes(call.opcode())) {
      fileSystem.startStoring(call.inode()); // So that its turn is short.
    }
    Optional<ParkedRequests.Row> row = table.add(request);
    if (row.isPresent()) {
      request.markAnswered();
      enqueue(new Parked(call, row.get()));
    }
    return row.isPresent();
  }

  private synchronized void enqueue(Parked request) {
    parked
        .computeIfAbsent(request.call().need(), _ -> new TreeMap<>())
        .put(request.call().unique(), request);
    parkedCount++;
  }

  /** Puts a parked request in the slot, and enters it. Null if none may run now. */
  @Nullable PendingRequest resumeInto(FuseRequest slot) {
    Parked next = parkedCount == 0 ? null : takeNext();
    if (next == null) {
      return null;
    }
    slot.load(table.bytesOf(next.row()));
    table.remove(next.row());
    return next.call();
  }

  private synchronized @Nullable Parked takeNext() {
    Parked next =
        parked.entrySet().stream()
            .filter(queue -> hasRoom(queue.getKey()))
            .flatMap(queue -> firstWithTurn(queue.getValue()).stream())
            .min(Comparator.comparingLong(request -> request.call().unique()))
            .orElse(null);
    if (next != null) {
      var _ = dequeue(next.call());
      count(next.call().need(), 1);
    }
    return next;
  }

  private Optional<Parked> firstWithTurn(NavigableMap<Long, Parked> queue) {
    for (Parked request : queue.values()) {
      if (order.hasTurn(request.call().inode(), request.call().unique())) {
        return Optional.of(request);
      }
    }
    return Optional.empty();
  }

  private synchronized @Nullable Parked dequeue(PendingRequest call) {
    NavigableMap<Long, Parked> queue = parked.get(call.need());
    Parked request = queue == null ? null : queue.remove(call.unique());
    parkedCount -= request == null ? 0 : 1;
    return request;
  }

  /** Runs the answer and forgets the request, unless it is no longer parked. */
  void dismiss(PendingRequest call, Runnable answer) {
    Parked request = dequeue(call);
    if (request != null) {
      answer.run();
      table.remove(request.row());
    }
  }

  synchronized List<PendingRequest> parked() {
    return parked.values().stream()
        .flatMap(queue -> queue.values().stream())
        .map(Parked::call)
        .toList();
  }

  int parkedCount() {
    return parkedCount;
  }

  private boolean hasRoom(PendingRequest.Need need) {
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
