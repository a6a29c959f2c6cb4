package io.larder.fuse.ops;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fuse.FuseSession;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.KernelLength;
import io.larder.fuse.invalidation.PageDropper;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.protocol.WriteRequest;
import io.larder.os.Posix;
import io.larder.vfs.OpenFile;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;

/**
 * Answers WRITE.
 *
 * <p>The kernel appends at the length that it last saw, and so over what another client has added
 * since. So the server chooses an append's offset. Appends go through the page cache, which then
 * shows them to the mount's readers as it would on a local disk.
 */
public final class WriteOperation {
  private static final int PAGE_BYTES = Posix.pageBytes();

  /**
   * The drop may be waiting for a page that this very write has locked, and that nobody can read.
   */
  private static final Duration DROP_TIMEOUT = Duration.ofSeconds(1);

  private static final Duration GATHER_TIMEOUT = Duration.ofMillis(20);

  private final Environment env;
  private final FileHandles handles;
  private final KernelCache kernel;
  private final PageDropper pages;
  private final WriteOrder order;
  private final Duration attributesFor;
  private final boolean kernelOwnsLength;
  private final Counter writtenBytes;

  public WriteOperation(Environment env, FuseSession connection, Options options, Metrics metrics) {
    this.env = env;
    this.handles = connection.handles();
    this.kernel = connection.kernel();
    this.pages = connection.pages();
    this.order = connection.writeOrder();
    this.attributesFor = options.get(Settings.ATTR_CACHE);
    this.kernelOwnsLength = options.get(Settings.WRITEBACK_CACHE);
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
        file.writesInOrder() ? writeInOrder(write, file, length) : write(write, file, length);
    // Otherwise nobody can read the pages, and the next open drops them.
    if (write.flags().reads() || !file.isOnlyHandle()) {
      dropWrongPages(write, offset, length);
    }
    length.written(write.end());
    if (write.isDirect()) {
      order.passTurn(request.inode(), request.unique());
      if (write.flags().syncs()) {
        order.awaitOthers(request.inode(), GATHER_TIMEOUT);
        file.sync();
      }
    }
    writtenBytes.increment(request.readLength());
    responder.sendCount(request, request.readLength());
  }

  /** Returns where the bytes went. */
  private long write(WriteRequest write, OpenFile file, KernelLength length) {
    long offset =
        mayAppend(write)
            ? write
                .request()
                .chooseOffset(
                    () -> place(write, file.attributes(attributesFor).lengthBytes(), length))
            : write.offset();
    file.write(offset, write.data());
    return offset;
  }

  private long writeInOrder(WriteRequest write, OpenFile file, KernelLength length) {
    long end = write.request().chooseOffset(file::end);
    long offset = mayAppend(write) ? place(write, end, length) : write.offset();
    file.writeInOrder(write.writer(), offset, write.data(), end);
    return offset;
  }

  private boolean mayAppend(WriteRequest write) {
    return write.flags().appends() && !write.isWriteback() && !kernelOwnsLength;
  }

  /** An offset that cannot be the kernel's length is the caller's own, by {@code RWF_NOAPPEND}. */
  private static long place(WriteRequest write, long end, KernelLength length) {
    return length.mayBe(write.offset(), end) ? end : write.offset();
  }

  /**
   * The kernel shows new bytes once it has our answer, and no sooner. Before then it must lose the
   * pages in which it has put them at the wrong offset, and a last page that a direct write has
   * passed by, which would show zeros.
   */
  private void dropWrongPages(WriteRequest write, long offset, KernelLength length) {
    boolean isMisplaced = offset != write.offset();
    long firstPage = write.offset() - write.offset() % PAGE_BYTES;
    long wholePagesEnd = write.end() - write.end() % PAGE_BYTES;
    boolean fillsPage = !write.isDirect() && wholePagesEnd - write.offset() >= PAGE_BYTES;
    boolean passesLastPage =
        write.isDirect() && firstPage != write.offset() && write.end() > length.atLeast();
    if ((isMisplaced || passesLastPage) && length.mayHavePages()) {
      length.setMayHavePages(false);
      drop(write, firstPage, PageDropper.TO_THE_END);
    } else if (isMisplaced && fillsPage) {
      drop(write, firstPage, wholePagesEnd - firstPage); // The page after them is locked.
    } else if (fillsPage) {
      length.setMayHavePages(true);
    }
  }

  private void drop(WriteRequest write, long offset, long lengthBytes) {
    var _ =
        Threads.join(
            env.completeOnTimeout(
                pages.drop(write.request().inode(), offset, lengthBytes), false, DROP_TIMEOUT));
  }
}
