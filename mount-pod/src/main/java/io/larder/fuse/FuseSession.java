package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fuse.claims.ClaimAccounting;
import io.larder.fuse.control.ServerControls;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.KernelLengths;
import io.larder.fuse.invalidation.Notifier;
import io.larder.fuse.invalidation.Revalidator;
import io.larder.fuse.ops.FileHandles;
import io.larder.fuse.ops.LockWaiters;
import io.larder.fuse.ops.StaleRetries;
import io.larder.fuse.ops.Truncations;
import io.larder.fuse.ops.WriteOrder;
import io.larder.fuse.passthrough.Passthrough;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.recovery.SharedState;
import io.larder.vfs.FileSystem;

/** The state of one server's connection to the kernel, which all operations share. */
public record FuseSession(
    FuseDevice device,
    SharedState state,
    KernelCache kernel,
    Notifier notifier,
    Revalidator revalidator,
    FileHandles handles,
    LockWaiters waiters,
    WriteOrder writeOrder,
    StaleRetries retries,
    Truncations truncations,
    Passthrough passthrough,
    ClaimAccounting claims) {

  /** Creates the session, with the open files and lock waiters that the last server left. */
  static FuseSession of(
      Environment env,
      FuseDevice device,
      SharedState state,
      FileSystem fileSystem,
      ServerControls controls,
      Options options,
      Metrics metrics) {
    var kernel =
        new KernelCache(
            state.kernelVersions(),
            fileSystem.metadata().hasInodePerVersion(),
            new KernelLengths(env, state.header().servers() > 0));
    var notifier = new Notifier(env, device, controls::startNotifier);
    var revalidator =
        new Revalidator(env, fileSystem, kernel, notifier, options.get(Settings.WRITEBACK_CACHE));
    var handles = new FileHandles(fileSystem, state, kernel.lengths());
    var claims = new ClaimAccounting(env, fileSystem.metadata(), controls.claims(), metrics);
    controls.claims().listen(claims);
    fileSystem.setWriteFailureListener(
        (inode, cause) -> claims.onWriteFailure(inode, handles.writerOf(inode), cause));
    return new FuseSession(
        device,
        state,
        kernel,
        notifier,
        revalidator,
        handles,
        new LockWaiters(env, device, fileSystem, revalidator, state.waiters(), metrics),
        new WriteOrder(env, state.header()),
        new StaleRetries(env),
        new Truncations(env),
        new Passthrough(env, fileSystem, device.backingFiles(), state, options, metrics),
        claims);
  }

  /** Returns the request's claim and pod as an addition to a line of the log, if they are known. */
  String describeCaller(FuseRequest request) {
    return claims.describe(request, handles.openerOf(request));
  }
}
