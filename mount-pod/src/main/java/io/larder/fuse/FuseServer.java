package io.larder.fuse;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.fuse.control.ServerControls;
import io.larder.fuse.invalidation.EntryTimeouts;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.PendingRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.protocol.WriteRequest;
import io.larder.fuse.recovery.InFlightRecovery;
import io.larder.fuse.recovery.PoisonRequestDetector;
import io.larder.fuse.recovery.SharedState;
import io.larder.os.Errno;
import io.larder.os.Posix;
import io.larder.vfs.FileSystem;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Serves a mount's FUSE requests on a fixed set of threads. Each thread reads requests into its own
 * slot in shared memory, where the next server finds them if this one dies.
 */
public final class FuseServer {
  private static final Logger LOG = LoggerFactory.getLogger(FuseServer.class);
  private static final Duration LEAVE_TIMEOUT = Duration.ofSeconds(5);

  /** Enough that a steady load of short requests hardly ever has to wake a spare thread. */
  private static final int MAX_WAITING_THREADS = 4;

  private final Environment env;
  private final FuseDevice device;
  private final FileSystem fileSystem;
  private final long rootInode;
  private final SharedState state;
  private final FuseSession session;
  private final @Nullable EntryTimeouts timeouts;
  private final Dispatcher dispatcher;
  private final AdmissionControl admission;
  private final KilledCallers killed;
  private final Counter errors;
  private final CompletableFuture<Boolean> unmounted = new CompletableFuture<>();
  private final AtomicInteger working = new AtomicInteger();
  private final SpareWorkers spares = new SpareWorkers(MAX_WAITING_THREADS);

  private volatile boolean leaving;

  public FuseServer(
      Environment env,
      FuseDevice device,
      SharedState state,
      FileSystem fileSystem,
      ServerControls controls,
      Options options,
      MemoryBudget budget,
      Metrics metrics) {
    this.env = env;
    this.device = device;
    this.fileSystem = fileSystem;
    this.rootInode = fileSystem.root();
    this.state = state;
    InFlightRecovery.dropAnswered(state, device);
    this.session = FuseSession.of(env, device, state, fileSystem, controls, options, metrics);
    this.timeouts =
        fileSystem
            .watched()
            .map(
                metadata ->
                    new EntryTimeouts(
                        env,
                        device,
                        fileSystem,
                        metadata,
                        state.names(budget.limitBytes()),
                        session.kernel(),
                        session.notifier(),
                        metrics))
            .orElse(null);
    this.dispatcher =
        new Dispatcher(env, fileSystem, controls, session, timeouts, options, budget, metrics);
    this.errors = metrics.counter(Metric.FUSE_ERRORS);
    metrics.counter(Metric.FUSE_TAKEOVERS).increment((double) state.header().servers());
    if (state.header().servers() > 0) {
      fileSystem.resume();
    }
    this.admission = new AdmissionControl(env, fileSystem, session);
    this.killed = new KilledCallers(env, fileSystem, session, admission, controls);
    metrics.gauge(Metric.FUSE_PARKED_REQUESTS, admission::parkedCount);
  }

  /**
   * Starts the threads, which first repeat the requests that the last server left open.
   *
   * @param afterCrash whether the last server ended by a fault of its own, and was not killed
   */
  public void start(boolean afterCrash) {
    List<FuseRequest> slots =
        IntStream.range(0, SharedState.SLOTS)
            .mapToObj(slot -> state.request(slot, rootInode))
            .toList();
    var poison =
        new PoisonRequestDetector(
            env,
            slots.stream().filter(FuseRequest::isOpen).toList(),
            afterCrash,
            request -> fileSystem.isWritable() && fileSystem.namespace().isHalfDone(request.id()),
            new Responder(device));
    slots.stream().filter(FuseRequest::isOpen).forEach(session.writeOrder()::arrived);
    session
        .writeOrder()
        .startAfter(slots.stream().mapToLong(FuseRequest::lastUnique).max().orElseThrow());
    session.waiters().start();
    Optional.ofNullable(timeouts).ifPresent(EntryTimeouts::start);
    killed.start();
    poison.start();
    for (int slot = 0; slot < SharedState.SLOTS; slot++) {
      var worker = new Worker(slot, slots.get(slot));
      env.start(
          "fuse-" + slot,
          () -> {
            try {
              worker.serve(poison);
              unmounted.complete(true);
            } catch (RuntimeException | Error e) {
              unmounted.completeExceptionally(e);
            }
          });
    }
  }

  /** Returns when the file system is unmounted. Throws if one of the threads has failed. */
  public void awaitUnmount() {
    Threads.join(unmounted);
  }

  /**
   * Stops taking requests, and gives those in flight a few seconds to finish. A request that
   * arrives or fails from now on stays in its slot for the next server.
   */
  public void leave() {
    leaving = true;
    session.waiters().stop();
    long deadline = env.nanoTime() + LEAVE_TIMEOUT.toNanos();
    while (working.get() > 0 && env.nanoTime() - deadline < 0) {
      env.sleep(Duration.ofMillis(5));
    }
  }

  private void stopIfLeaving() {
    if (leaving) {
      working.decrementAndGet();
      while (true) {
        LockSupport.park();
      }
    }
  }

  /** One thread and its slot. */
  private final class Worker {
    private final int slot;
    private final FuseRequest request;
    private final Responder responder = new Responder(device);
    private final Semaphore signal = new Semaphore(0);
    private final Runnable dispatch;

    Worker(int slot, FuseRequest request) {
      this.slot = slot;
      this.request = request;
      this.dispatch = () -> dispatcher.answer(request, responder);
    }

    void serve(PoisonRequestDetector poison) {
      if (request.isOpen()) {
        poison.replay(request.unique(), () -> enterAndAnswer(admission.pendingOf(request)));
      }
      poison.awaitEnd();
      do {
        if (request.isOpen()) {
          session.writeOrder().arrived(request);
          admit(admission.pendingOf(request));
        }
        for (PendingRequest pending = admission.resumeInto(request);
            pending != null;
            pending = admission.resumeInto(request)) {
          answer(pending);
        }
      } while (receive());
    }

    /** Returns false once the file system is unmounted. */
    private boolean receive() {
      spares.beginWait(signal);
      long result = request.receive(device);
      spares.endWait();
      if (result == -Errno.ENODEV || result == -Errno.ECONNABORTED) {
        return false;
      } else if (result < 0
          && result != -Errno.EINTR
          && result != -Errno.EAGAIN
          && result != -Errno.ENOENT) {
        throw Posix.failure("read from /dev/fuse", (int) -result);
      }
      return true;
    }

    private void admit(PendingRequest pending) {
      if (admission.tryEnter(pending, request)) {
        answer(pending);
      } else if (pending.need() == PendingRequest.Need.DOWNLOAD
          && dispatcher.answerIfCached(request, responder)) {
        request.markAnswered();
      } else if (!admission.park(pending, request)) {
        enterAndAnswer(pending);
      }
    }

    private void enterAndAnswer(PendingRequest pending) {
      admission.enter(pending, request);
      answer(pending);
    }

    private void answer(PendingRequest pending) {
      working.incrementAndGet();
      stopIfLeaving();
      killed.track(slot, pending);
      try {
        pending.cancellation().run(dispatch);
      } catch (RuntimeException | StackOverflowError | LinkageError e) {
        stopIfLeaving();
        responder.sendError(request, errnoOf(e));
      }
      killed.track(slot, null);
      if (WriteRequest.isDirect(request)) {
        session.writeOrder().passTurn(pending.inode(), pending.unique());
      }
      request.markAnswered();
      if (pending.need() != PendingRequest.Need.NOTHING) {
        admission.finish(pending);
      }
      working.decrementAndGet();
    }

    private String subject() {
      return "inode " + request.inode() + session.describeCaller(request);
    }

    private int errnoOf(Throwable failure) {
      int errno =
          failure instanceof LarderException known
              ? session.retries().errnoOf(known.reason(), request)
              : Errno.EIO;
      if (errno == Errno.E2BIG) {
        LOG.warn("E2BIG for {}: {}", subject(), failure.getMessage());
      } else if (errno == Errno.EIO) {
        errors.increment();
        if (failure instanceof LarderException) {
          LOG.error("EIO for {}: {}", subject(), failure.getMessage());
        } else {
          LOG.error("EIO for {}, in operation {}", subject(), request.opcode(), failure);
        }
      } else if (failure instanceof LarderException known
          && (errno == Errno.EDQUOT || errno == Errno.ENOSPC)) {
        session.claims().onFailure(request, session.handles().openerOf(request), known);
      }
      return errno;
    }
  }
}
