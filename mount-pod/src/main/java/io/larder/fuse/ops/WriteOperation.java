package io.larder.fuse.ops;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fuse.FuseSession;
import io.larder.fuse.claims.ClaimAccounting;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.KernelLength;
import io.larder.fuse.invalidation.Notifier;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Notifications;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.protocol.WriteRequest;
import io.larder.os.Posix;
import io.larder.vfs.FileSystem;
import io.larder.vfs.OpenFile;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Answers WRITE.
 *
 * <p>The kernel appends at the length that it last saw, which would overwrite what another client
 * has added since. So the server chooses an append's offset. If that differs from the kernel's, the
 * pages that now hold wrong bytes are invalidated before the reply.
 *
 * <p>Appends go through the page cache, because a write that bypasses it leaves zeros in the last
 * page of a reader on the same mount.
 */
public final class WriteOperation {
  private static final Logger LOG = LoggerFactory.getLogger(WriteOperation.class);
  private static final int PAGE_BYTES = Posix.pageBytes();

  /**
   * An invalidation may be waiting for a page that this very write has locked, so the write waits
   * only this long. Nobody can read such a page meanwhile.
   */
  private static final Duration INVALIDATION_TIMEOUT = Duration.ofSeconds(1);

  private static final Duration GATHER_TIMEOUT = Duration.ofMillis(20);

  private final Environment env;
  private final FileHandles handles;
  private final KernelCache kernel;
  private final Notifier notifier;
  private final WriteOrder order;
  private final Duration attributeTimeout;
  private final boolean kernelOwnsLength;
  private final boolean writesWholeFiles;
  private final ClaimAccounting claims;
  private final Counter writtenBytes;

  public WriteOperation(
      Environment env,
      FileSystem fileSystem,
      FuseSession session,
      Options options,
      Metrics metrics) {
    this.writesWholeFiles = fileSystem.writesWholeFiles();
    this.env = env;
    this.handles = session.handles();
    this.kernel = session.kernel();
    this.notifier = session.notifier();
    this.order = session.writeOrder();
    this.attributeTimeout = options.get(Settings.ATTR_CACHE);
    this.kernelOwnsLength = options.get(Settings.WRITEBACK_CACHE);
    this.claims = session.claims();
    this.writtenBytes = metrics.counter(Metric.FUSE_WRITTEN_BYTES);
  }

  public void answer(FuseRequest request, Responder responder) {
    var write = new WriteRequest(request);
    FileHandles.Handle handle = handles.of(request);
    OpenFile file = handle.file();
    KernelLength length = kernel.lengths().of(request.inode());
    handle.dropsPagesOf().set(null);
    kernel.writtenLocally(request.inode());

    long offset =
        writesWholeFiles ? writeToObject(write, file, length) : write(write, file, length);
    // If this is the only handle and it cannot read, nobody sees the pages, and the next open
    // drops them.
    if (write.flags().reads() || !file.isOnlyHandle()) {
      invalidateWrongPages(write, offset, length);
    }
    length.written(write.end());
    if (write.isDirect()) {
      order.passTurn(request.inode(), request.unique());
      // No FSYNC follows an asynchronous write, so one with O_SYNC is stored before its reply.
      if (write.flags().syncs()) {
        order.awaitOthers(request.inode(), GATHER_TIMEOUT);
        file.sync();
      }
    }
    writtenBytes.increment(write.lengthBytes());
    claims.countWrite(request, handle.opener(), write.lengthBytes());
    responder.sendCount(request, write.lengthBytes());
  }

  /** Returns the offset at which the bytes were written. */
  private long write(WriteRequest write, OpenFile file, KernelLength length) {
    long offset =
        mayAppend(write)
            ? write
                .request()
                .chooseOffset(
                    () -> place(write, file.attributes(attributeTimeout).lengthBytes(), length))
            : write.offset();
    file.write(offset, write.data());
    return offset;
  }

  private long writeToObject(WriteRequest write, OpenFile file, KernelLength length) {
    long end = write.request().chooseOffset(mayAppend(write) ? file::end : file::streamEnd);
    long offset = mayAppend(write) ? place(write, end, length) : write.offset();
    file.writeRepeatably(write.isDirect() ? write.writer() : 0, offset, write.data(), end);
    return offset;
  }

  private boolean mayAppend(WriteRequest write) {
    return write.flags().appends() && !write.isWriteback() && !kernelOwnsLength;
  }

  /**
   * Chooses the offset of a write on an {@code O_APPEND} handle. An offset that cannot be the
   * kernel's length is the caller's own, given with {@code RWF_NOAPPEND}.
   */
  private static long place(WriteRequest write, long end, KernelLength length) {
    return length.mayBe(write.offset(), end) ? end : write.offset();
  }

  /**
   * Invalidates the pages that would show wrong bytes once the kernel has the reply. Those are the
   * pages in which it has put an append at the wrong offset, and a cached last page that a direct
   * write has extended, which would show zeros.
   */
  private void invalidateWrongPages(WriteRequest write, long offset, KernelLength length) {
    boolean isMisplaced = offset != write.offset();
    long firstPage = write.offset() - write.offset() % PAGE_BYTES;
    long wholePagesEnd = write.end() - write.end() % PAGE_BYTES;
    boolean fillsPage = !write.isDirect() && wholePagesEnd - write.offset() >= PAGE_BYTES;
    boolean passesLastPage =
        write.isDirect() && firstPage != write.offset() && write.end() > length.atLeast();
    if ((isMisplaced || passesLastPage) && length.mayHavePages()) {
      length.setMayHavePages(false);
      invalidate(write, firstPage, Notifications.TO_THE_END);
    } else if (isMisplaced && fillsPage) {
      // The partial page after these is locked by this write.
      invalidate(write, firstPage, wholePagesEnd - firstPage);
    } else if (fillsPage) {
      length.setMayHavePages(true);
    }
  }

  private void invalidate(WriteRequest write, long offset, long lengthBytes) {
    CompletableFuture<Boolean> gone =
        notifier.invalidatePages(write.request().inode(), offset, lengthBytes);
    if (!Threads.join(env.completeOnTimeout(gone, false, INVALIDATION_TIMEOUT))) {
      LOG.warn(
          "a write to inode {}{} returns before the kernel has dropped the pages that it outdates",
          write.request().inode(),
          claims.describe(write.request(), handles.openerOf(write.request())));
    }
  }
}
