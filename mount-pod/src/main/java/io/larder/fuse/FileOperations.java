package io.larder.fuse;

import io.larder.base.Metrics;
import io.larder.buffer.Buffer;
import io.larder.buffer.BufferPool;
import io.larder.fs.FileSystem;
import io.larder.fs.OpenFile;
import io.larder.inode.Attributes;
import io.larder.os.Mounts;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicBoolean;

/** Opens, reads and closes regular files. */
final class FileOperations {
  private static final int KEEP_CACHE = 2;

  /** {@code dropsPages}: whether the kernel was told to drop the file's pages at this open. */
  private record Opened(OpenFile file, AtomicBoolean dropsPages) {}

  private final FileSystem fileSystem;
  private final KernelCache kernel;
  private final Handles<Opened> handles;
  private final Counter readBytes;

  /** Large enough for every thread at once, so it never waits; it only keeps buffers warm. */
  private final BufferPool replies =
      new BufferPool((long) SharedState.SLOTS * Mounts.MAX_READ_BYTES);

  FileOperations(FileSystem fileSystem, KernelCache kernel, long serverNumber, Metrics metrics) {
    this.fileSystem = fileSystem;
    this.kernel = kernel;
    this.handles = new Handles<>(serverNumber, opened -> opened.file().close());
    this.readBytes =
        metrics.counter(
            "fuse.read.bytes",
            "Bytes given to the kernel. Reads from its page cache are not seen.");
  }

  void open(Request request, Responder responder) {
    OpenFile file = fileSystem.open(request.inode());
    Attributes now = file.attributes();
    if (!kernel.hasAttributes(now)) {
      responder.dropAttributes(now.inode());
      kernel.attributesDropped(now);
    }
    boolean keep = kernel.hasPages(now);
    Handles.sendOpened(
        request,
        responder,
        handles.add(new Opened(file, new AtomicBoolean(!keep))),
        keep ? KEEP_CACHE : 0);
  }

  void read(Request request, Responder responder) {
    Opened opened =
        handles.get(
            request.handle(),
            () -> new Opened(fileSystem.open(request.inode()), new AtomicBoolean()));
    // The kernel drops the pages after our answer to OPEN. A read shows that it has.
    if (opened.dropsPages().getAndSet(false)) {
      kernel.pagesDropped(opened.file().attributes());
    }
    try (Buffer buffer = replies.acquire(request.readLength(), Duration.ZERO)) {
      int count = opened.file().read(request.readOffset(), buffer.bytes());
      readBytes.increment(count);
      responder.sendData(request, buffer.bytes().asSlice(0, count));
    }
  }

  void release(Request request, Responder responder) {
    handles.release(request.handle());
    responder.sendEmpty(request);
  }
}
