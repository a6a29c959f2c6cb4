package io.larder.fuse;

import io.larder.base.Environment;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Metric;
import io.larder.base.Metrics;
import io.larder.base.Reason;
import io.larder.base.Threads;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fs.FileSystem;
import io.larder.os.Errno;
import io.larder.os.Posix;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.concurrent.locks.LockSupport;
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
  private final LockWaiters waiters;
  private final @Nullable Leases leases;
  private final Dispatcher dispatcher;
  private final Counter errors;
  private final CompletableFuture<Boolean> unmounted = new CompletableFuture<>();
  private final AtomicInteger working = new AtomicInteger();

  /** Who was last told, of an inode in the trash, that it is stale. */
  private final AtomicLongArray toldOfTrash = new AtomicLongArray(256);

  private volatile boolean leaving;

  public FuseServer(
      Environment env,
      FuseDevice device,
      SharedState state,
      FileSystem fileSystem,
      Controls controls,
      Options options,
      MemoryBudget budget,
      Metrics metrics) {
    this.env = env;
    this.device = device;
    this.rootInode = fileSystem.root();
    this.state = state;
    Leftovers.dropAnswered(state, device);
    var kernel = new KernelCache(state.stamps(), fileSystem.source().hasInodePerVersion());
    var revalidator =
        new Revalidator(
            env,
            fileSystem,
            kernel,
            new PageDropper(env, device),
            options.get(Settings.WRITEBACK_CACHE));
    this.waiters = new LockWaiters(env, fileSystem, revalidator, state.waiters(), metrics);
    this.leases =
        fileSystem
            .unopened()
            .map(
                files ->
                    new Leases(
                        env,
                        device,
                        fileSystem,
                        files.source(),
                        state.names(budget.limitBytes()),
                        kernel,
                        new Notifier(env, device, controls::startNotifier),
                        metrics))
            .orElse(null);
    this.dispatcher =
        new Dispatcher(
            env,
            fileSystem,
            controls,
            state,
            waiters,
            kernel,
            revalidator,
            leases,
            options,
            budget,
            metrics);
    this.errors = metrics.counter(Metric.FUSE_ERRORS);
    metrics.counter(Metric.FUSE_TAKEOVERS).increment((double) state.header().servers());
    if (state.header().servers() > 0) {
      fileSystem.resume();
    }
  }

  public void start() {
    waiters.start(device);
    Optional.ofNullable(leases).ifPresent(Leases::start);
    for (int slot = 0; slot < SharedState.SLOTS; slot++) {
      Request request = state.request(slot, rootInode);
      env.start(
          "fuse-" + slot,
          () -> {
            try {
              serve(request, new Responder(device));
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
    waiters.stop();
    long deadline = env.nanoTime() + LEAVE_PATIENCE.toNanos();
    while (working.get() > 0 && env.nanoTime() - deadline < 0) {
      env.sleep(Duration.ofMillis(5));
    }
  }

  private void serve(Request request, Responder responder) {

    while (true) {
      if (request.isOpen()) {
        working.incrementAndGet();
        stopIfLeaving();
        answer(request, responder);
        request.markAnswered();
        working.decrementAndGet();
      }

      long result = request.receive(device);

      if (result == -Errno.ENODEV || result == -Errno.ECONNABORTED) {
        return;
      } else if (result < 0
          && result != -Errno.EINTR
          && result != -Errno.EAGAIN
          && result != -Errno.ENOENT) {
        throw Posix.failure("read from /dev/fuse", (int) -result);
      }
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

  private void answer(Request request, Responder responder) {
    try {
      dispatcher.answer(request, responder);
    } catch (RuntimeException e) {
      stopIfLeaving();
      int errno = e instanceof LarderException known ? errnoOf(known.reason(), request) : Errno.EIO;
      if (errno == Errno.EIO) {
        errors.increment();
        if (e instanceof LarderException) {
          LOG.error("EIO for inode {}: {}", request.inode(), e.getMessage());
        } else {
          LOG.error("EIO for inode {}, in operation {}", request.inode(), request.opcode(), e);
        }
      }
      responder.sendError(request, errno);
    }
  }

  /**
   * The kernel may still know a file by the name that another client has just taken from it. ESTALE
   * has it look the path up again. If it then comes back, the path does lead into the trash.
   */
  private int errnoOf(Reason reason, Request request) {
    if (reason == Reason.IN_TRASH) {
      int cell = Math.floorMod(request.pid(), toldOfTrash.length());
      long asker = Hashing.mix(request.pid(), request.inode());
      if (toldOfTrash.getAndSet(cell, asker) != asker) {
        return Errno.ESTALE;
      }
    }
    return Errno.of(reason);
  }
}
