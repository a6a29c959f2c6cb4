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
import io.larder.fuse.invalidation.Notifier;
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
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Answers a mount's requests on a fixed set of threads, each reading into its own slot. */
public final class FuseServer {
  private static final Logger LOG = LoggerFactory.getLogger(FuseServer.class);
  private static final Duration LEAVE_PATIENCE = Duration.ofSeconds(5);

  private final Environment env;
  private final FuseDevice device;
  private final long rootInode;
  private final SharedState state;
  private final FuseSession connection;
  private final @Nullable EntryTimeouts leases;
  private final Dispatcher dispatcher;
  private final AdmissionControl admission;
  private final KilledCallers killed;
  private final Counter errors;
  private final CompletableFuture<Boolean> unmounted = new CompletableFuture<>();
  private final AtomicInteger working = new AtomicInteger();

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
    this.rootInode = fileSystem.root();
    this.state = state;
    InFlightRecovery.dropAnswered(state, device);
    this.connection = FuseSession.of(env, device, state, fileSystem, options, metrics);
    this.leases =
        fileSystem
            .unopened()
            .map(
                files ->
                    new EntryTimeouts(
                        env,
                        device,
                        fileSystem,
                        files.source(),
                        state.names(budget.limitBytes()),
                        connection.kernel(),
                        new Notifier(env, device, controls::startNotifier),
                        metrics))
            .orElse(null);
    this.dispatcher =
        new Dispatcher(env, fileSystem, controls, connection, leases, options, budget, metrics);
    this.errors = metrics.counter(Metric.FUSE_ERRORS);
    metrics.counter(Metric.FUSE_TAKEOVERS).increment((double) state.header().servers());
    if (state.header().servers() > 0) {
      fileSystem.resume();
    }
    this.admission = new AdmissionControl(env, fileSystem, connection);
    this.killed = new KilledCallers(env, fileSystem, connection, admission, controls);
    metrics.gauge(Metric.FUSE_PARKED_REQUESTS, admission::parkedCount);
  }

  /**
   * {@code afterCrash}: whether the last server ended by a fault of its own, and was not killed.
   */
  public void start(boolean afterCrash) {
    List<FuseRequest> slots =
        IntStream.range(0, SharedState.SLOTS)
            .mapToObj(slot -> state.request(slot, rootInode))
            .toList();
    var suspects =
        new PoisonRequestDetector(
            env,
            slots.stream().filter(FuseRequest::isOpen).toList(),
            afterCrash,
            new Responder(device));
    slots.stream().filter(FuseRequest::isOpen).forEach(connection.writeOrder()::arrived);
    connection
        .writeOrder()
        .startAfter(slots.stream().mapToLong(FuseRequest::lastUnique).max().orElseThrow());
    connection.waiters().start();
    Optional.ofNullable(leases).ifPresent(EntryTimeouts::start);
    killed.start();
    suspects.start();
    for (int slot = 0; slot < SharedState.SLOTS; slot++) {
      var worker = new Worker(slot, slots.get(slot));
      env.start(
          "fuse-" + slot,
          () -> {
            try {
              worker.serve(suspects);
              unmounted.complete(true);
            } catch (RuntimeException | Error e) {
              unmounted.completeExceptionally(e);
            }
          });
    }
  }

  /** Returns when the file system is unmounted, and throws if a thread could not go on. */
  public void awaitUnmount() {
    Threads.join(unmounted);
  }

  /**
   * Takes no more work, and gives what is under way a moment to end. What comes or fails from now
   * on stays in its slot, for the next server.
   */
  public void leave() {
    leaving = true;
    connection.waiters().stop();
    long deadline = env.nanoTime() + LEAVE_PATIENCE.toNanos();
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

    Worker(int slot, FuseRequest request) {
      this.slot = slot;
      this.request = request;
    }

    void serve(PoisonRequestDetector suspects) {
      if (request.isOpen()) {
        suspects.replay(request.unique(), () -> enterAndAnswer(admission.callOf(request)));
      }
      suspects.awaitEnd();
      do {
        if (request.isOpen()) {
          connection.writeOrder().arrived(request);
          admit(admission.callOf(request));
        }
        for (PendingRequest call = admission.resumeInto(request);
            call != null;
            call = admission.resumeInto(request)) {
          answer(call);
        }
      } while (receive());
    }

    /** Returns false once the file system is unmounted. */
    private boolean receive() {
      long result = request.receive(device);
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

    private void admit(PendingRequest call) {
      if (admission.tryEnter(call, request)) {
        answer(call);
      } else if (call.need() == PendingRequest.Need.DOWNLOAD
          && dispatcher.answerIfCached(request, responder)) {
        request.markAnswered();
      } else if (!admission.park(call, request)) {
        enterAndAnswer(call);
      }
    }

    private void enterAndAnswer(PendingRequest call) {
      admission.enter(call, request);
      answer(call);
    }

    private void answer(PendingRequest call) {
      working.incrementAndGet();
      stopIfLeaving();
      killed.watch(slot, call);
      try {
        call.cancellation().run(() -> dispatcher.answer(request, responder));
      } catch (RuntimeException | StackOverflowError | LinkageError e) {
        stopIfLeaving();
        responder.sendError(request, errnoOf(e));
      }
      killed.watch(slot, null);
      if (WriteRequest.isDirect(request)) {
        connection.writeOrder().passTurn(call.inode(), call.unique());
      }
      request.markAnswered();
      if (call.need() != PendingRequest.Need.NOTHING) {
        admission.finish(call);
      }
      working.decrementAndGet();
    }

    private int errnoOf(Throwable failure) {
      int errno =
          failure instanceof LarderException known
              ? connection.retries().errnoOf(known.reason(), request)
              : Errno.EIO;
      if (errno == Errno.E2BIG) {
        LOG.warn("E2BIG for inode {}: {}", request.inode(), failure.getMessage());
      } else if (errno == Errno.EIO) {
        errors.increment();
        if (failure instanceof LarderException) {
          LOG.error("EIO for inode {}: {}", request.inode(), failure.getMessage());
        } else {
          LOG.error(
              "EIO for inode {}, in operation {}", request.inode(), request.opcode(), failure);
        }
      }
      return errno;
    }
  }
}
