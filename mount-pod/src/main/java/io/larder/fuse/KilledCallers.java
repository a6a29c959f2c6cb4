package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.control.ServerControls;
import io.larder.fuse.protocol.Opcode;
import io.larder.fuse.protocol.PendingRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.recovery.SharedState;
import io.larder.handover.FdStoreCalls;
import io.larder.os.Errno;
import io.larder.vfs.FileSystem;
import java.time.Duration;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Ends the long waits of programs that are being killed. The kernel keeps a program until its
 * request is answered, even after SIGKILL.
 *
 * <p>Its INTERRUPT is no help: that comes for the first signal of any kind, and never for a request
 * in the background. A program that merely had a signal must not get an error from {@code read}. So
 * the threads that wait are looked at.
 */
public final class KilledCallers {
  private static final Duration LOOK_EVERY = Duration.ofMillis(500);
  private static final Duration LONG_WAIT = Duration.ofSeconds(1);

  private final Environment env;
  private final FileSystem fileSystem;
  private final FuseSession connection;
  private final AdmissionControl admission;
  private final ServerControls controls;
  private final Responder responder;
  private final AtomicReferenceArray<@Nullable PendingRequest> running =
      new AtomicReferenceArray<>(SharedState.SLOTS);

  KilledCallers(
      Environment env,
      FileSystem fileSystem,
      FuseSession connection,
      AdmissionControl admission,
      ServerControls controls) {
    this.env = env;
    this.fileSystem = fileSystem;
    this.connection = connection;
    this.admission = admission;
    this.controls = controls;
    this.responder = new Responder(connection.device());
  }

  void start() {
    var _ = env.everyUntilInterrupted("killed-callers", LOOK_EVERY, this::look);
  }

  /** Notes what a slot's thread is working on. */
  void watch(int slot, @Nullable PendingRequest call) {
    running.set(slot, call);
  }

  private void look() {
    List<PendingRequest> all =
        IntStream.range(0, running.length())
            .mapToObj(running::get)
            .filter(Objects::nonNull)
            .toList();
    all.stream()
        .filter(call -> call.isKeepers() && hasWaited(call, FdStoreCalls.TIMEOUT))
        .forEach(this::endRunning);
    List<PendingRequest> inSlots = all.stream().filter(this::waitsLong).toList();
    List<PendingRequest> parked = admission.parked().stream().filter(this::waitsLong).toList();
    Set<Integer> callers =
        Stream.concat(inSlots.stream(), parked.stream())
            .map(PendingRequest::caller)
            .collect(Collectors.toSet());
    if (!callers.isEmpty()) {
      Set<Integer> killed = controls.killedAmong(callers);
      inSlots.stream().filter(call -> killed.contains(call.caller())).forEach(this::endRunning);
      parked.stream()
          .filter(call -> killed.contains(call.caller()))
          .forEach(call -> admission.dismiss(call, () -> endParked(call)));
    }
  }

  private boolean waitsLong(PendingRequest call) {
    return call.caller() != 0 && hasWaited(call, LONG_WAIT);
  }

  private boolean hasWaited(PendingRequest call, Duration time) {
    return env.nanoTime() - call.sinceNanos() >= time.toNanos();
  }

  /** A change must not be made after its caller has gone, so only its own thread may answer it. */
  private void endRunning(PendingRequest call) {
    call.cancellation().cancel();
    if (Opcode.onlyReads(call.opcode())) {
      responder.sendStatus(call.unique(), Errno.EINTR);
    }
  }

  private void endParked(PendingRequest call) {
    if (call.opcode() == Opcode.FLUSH) {
      fileSystem.locks().closeLater(call.inode(), call.lockOwner());
    }
    connection.writeOrder().passTurn(call.inode(), call.unique());
    responder.sendStatus(call.unique(), Errno.EINTR);
  }
}
