package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.KernelLengths;
import io.larder.fuse.invalidation.PageDropper;
import io.larder.fuse.invalidation.Revalidator;
import io.larder.fuse.ops.FileHandles;
import io.larder.fuse.ops.LockWaiters;
import io.larder.fuse.ops.StaleRetries;
import io.larder.fuse.ops.Truncations;
import io.larder.fuse.ops.WriteOrder;
import io.larder.fuse.recovery.SharedState;
import io.larder.vfs.FileSystem;

/** What a server knows of its connection to the kernel. All operations share it. */
public record FuseSession(
    FuseDevice device,
    SharedState state,
    KernelCache kernel,
    PageDropper pages,
    Revalidator revalidator,
    FileHandles handles,
    LockWaiters waiters,
    WriteOrder writeOrder,
    StaleRetries retries,
    Truncations truncations) {

  /** Takes up the open files and the waiters for locks that a predecessor left. */
  static FuseSession of(
      Environment env,
      FuseDevice device,
      SharedState state,
      FileSystem fileSystem,
      Options options,
      Metrics metrics) {
    var kernel =
        new KernelCache(
            state.stamps(),
            fileSystem.source().hasInodePerVersion(),
            new KernelLengths(env, state.header().servers() > 0));
    var pages = new PageDropper(env, device);
    var revalidator =
        new Revalidator(env, fileSystem, kernel, pages, options.get(Settings.WRITEBACK_CACHE));
    return new FuseSession(
        device,
        state,
        kernel,
        pages,
        revalidator,
        new FileHandles(fileSystem, state, kernel.lengths()),
        new LockWaiters(env, device, fileSystem, revalidator, state.waiters(), metrics),
        new WriteOrder(env, state.header()),
        new StaleRetries(env),
        new Truncations(env));
  }
}
