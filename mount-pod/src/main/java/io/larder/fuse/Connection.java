package io.larder.fuse;

import io.larder.base.Environment;
import io.larder.base.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fs.FileSystem;

/** What a server knows of its connection to the kernel. All operations share it. */
record Connection(
    FuseDevice device,
    SharedState state,
    KernelCache kernel,
    PageDropper pages,
    Revalidator revalidator,
    FileHandles handles,
    LockWaiters waiters,
    WriteOrder writeOrder,
    Retries retries,
    Truncations truncations) {

  /** Takes up the open files and the waiters for locks that a predecessor left. */
  static Connection of(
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
    return new Connection(
        device,
        state,
        kernel,
        pages,
        revalidator,
        new FileHandles(fileSystem, state, kernel.lengths()),
        new LockWaiters(env, device, fileSystem, revalidator, state.waiters(), metrics),
        new WriteOrder(env, state.header()),
        new Retries(env),
        new Truncations(env));
  }
}
