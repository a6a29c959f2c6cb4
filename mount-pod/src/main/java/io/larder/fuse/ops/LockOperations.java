package io.larder.fuse.ops;

import io.larder.base.concurrent.Environment;
import io.larder.fuse.KilledCallers;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.Revalidator;
import io.larder.fuse.protocol.FileRequests.InterruptIn;
import io.larder.fuse.protocol.FileRequests.ReleaseIn;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Replies;
import io.larder.fuse.protocol.Responder;
import io.larder.os.Errno;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.FileLock;
import java.time.Duration;
import java.util.OptionalLong;

/**
 * Answers the requests for {@code flock} and {@code fcntl} locks on regular files. The kernel
 * handles locks on directories itself.
 */
public final class LockOperations {

  /**
   * The kernel sends RELEASE only after {@code close} has returned, so a {@code flock} may briefly
   * outlive its file. A refused one is tried again after this long.
   */
  private static final Duration RELEASE_LAG = Duration.ofMillis(20);

  private final Environment env;
  private final FileSystem fileSystem;
  private final FileHandles handles;
  private final LockWaiters waiters;
  private final KernelCache kernel;
  private final Revalidator revalidator;

  public LockOperations(
      Environment env,
      FileSystem fileSystem,
      FileHandles handles,
      LockWaiters waiters,
      KernelCache kernel,
      Revalidator revalidator) {
    this.env = env;
    this.kernel = kernel;
    this.revalidator = revalidator;
    this.handles = handles;
    this.fileSystem = fileSystem;
    this.waiters = waiters;
  }

  public void test(FuseRequest request, Responder responder) {
    LockRequest asked = LockRequest.of(request);
    FileLock found =
        fileSystem
            .locks()
            .findConflict(asked.inode(), asked.owner(), asked.lock())
            .orElse(FileLock.RELEASE_ALL);
    Replies.putLock(responder.body(), found);
    responder.send(request);
  }

  public void set(FuseRequest request, Responder responder, boolean waits) {
    LockRequest asked = LockRequest.of(request);
    if (asked.lock().type() != FileLock.Type.UNLOCK) {
      handles.requireLocks(asked.handle());
      handles.of(request).confirmOpen(kernel);
    }
    boolean granted = asked.attempt(fileSystem.locks(), revalidator, responder);
    if (!granted && !waits && asked.isFlock()) {
      env.sleep(RELEASE_LAG);
      granted = asked.attempt(fileSystem.locks(), revalidator, responder);
    }
    if (granted || !waits) {
      responder.sendStatus(asked.unique(), granted ? 0 : Errno.EAGAIN);
    } else {
      waiters.add(asked, responder);
    }
    if (granted && asked.lock().type() != FileLock.Type.WRITE) {
      waiters.lockChanged(asked.inode());
    }
  }

  /** A signal ends only a wait for a lock. For all other waits, see {@link KilledCallers}. */
  public void interrupt(FuseRequest request, Responder responder) {
    waiters.interrupt(InterruptIn.of(request).unique(), responder);
  }

  void closed(long inode, long owner) {
    if (fileSystem.locks().closedBy(inode, owner)) {
      waiters.lockChanged(inode);
    }
  }

  void releasing(FuseRequest request) {
    if (!fileSystem.isWritable()) {
      return;
    }
    OptionalLong flockOwner = ReleaseIn.of(request).flockOwner();
    if (fileSystem.locks().releaseHandleLocks(request.inode(), request.handle(), flockOwner)) {
      waiters.lockChanged(request.inode());
    }
  }
}
