package io.larder.fuse;

import io.larder.base.LarderException;
import io.larder.base.Metrics;
import io.larder.base.Threads;
import io.larder.config.Options;
import io.larder.fs.FileSystem;
import io.larder.handover.MountHandle;
import io.larder.os.Errno;
import io.larder.os.Posix;
import io.larder.warmup.WarmTarget;
import io.micrometer.core.instrument.Counter;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.LockSupport;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Answers a mount's requests on a fixed set of threads, each reading into its own slot. */
public final class FuseServer {
  private static final Logger LOG = LoggerFactory.getLogger(FuseServer.class);

  private final int device;
  private final long rootInode;
  private final SharedState state;
  private final Dispatcher dispatcher;
  private final Counter errors;
  private final CompletableFuture<Boolean> unmounted = new CompletableFuture<>();
  private volatile boolean leaving;

  /** Borrows the mount's descriptors for the life of the process. */
  public FuseServer(
      MountHandle mount,
      FileSystem fileSystem,
      WarmTarget target,
      Options options,
      Metrics metrics) {
    this.device = mount.device();
    this.rootInode = fileSystem.root();
    this.state = new SharedState(mount.state());
    this.dispatcher = new Dispatcher(fileSystem, target, state, options, metrics);
    this.errors = metrics.counter("fuse.errors", "Requests that were answered with EIO.");
    metrics
        .counter("fuse.takeovers", "Servers that this mount has had before this one.")
        .increment((double) state.serverNumber() - 1);
  }

  public void start() {
    for (int slot = 0; slot < SharedState.SLOTS; slot++) {
      var request = new Request(state.slot(slot), rootInode);
      Threads.start(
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

  /** The process is about to end. What fails from now on stays in its slot, for the next server. */
  public void leave() {
    leaving = true;
  }

  private void serve(Request request, Responder responder) {
    while (true) {
      if (request.isOpen()) {
        answer(request, responder);
        request.markAnswered();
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

  private void answer(Request request, Responder responder) {
    try {
      dispatcher.answer(request, responder);
    } catch (RuntimeException e) {
      while (leaving) {
        LockSupport.park();
      }
      int errno = e instanceof LarderException known ? Dispatcher.errno(known.reason()) : Errno.EIO;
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
}
