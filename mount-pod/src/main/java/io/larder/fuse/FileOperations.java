package io.larder.fuse;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Metric;
import io.larder.base.Metrics;
import io.larder.buffer.Buffer;
import io.larder.buffer.BufferPool;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fs.FileSystem;
import io.larder.fs.OpenFile;
import io.larder.fs.UnopenedFiles;
import io.larder.inode.Allocation;
import io.larder.inode.Attributes;
import io.larder.inode.FileType;
import io.larder.inode.NewNode;
import io.larder.inode.OpenFlags;
import io.larder.os.Mounts;
import io.micrometer.core.instrument.Counter;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.function.ToIntFunction;

/** Opens, reads, writes and closes regular files. */
final class FileOperations {
  private static final int DIRECT_IO = 1;
  private static final int KEEP_CACHE = 2;
  private static final int FROM_PAGE_CACHE = 1;

  /** Set on a write that has bypassed the page cache. */
  private static final int NAMES_WRITER = 2;

  private static final int SET_ID_BITS = 06000;
  private static final int WRITER_AT = 24;
  private static final int WRITE_DATA_AT = 40;

  private final Environment env;
  private final FileSystem fileSystem;
  private final KernelCache kernel;
  private final Revalidator revalidator;
  private final AttributeWriter attributes;
  private final FileHandles handles;
  private final LockOperations locks;
  private final Duration attributesFor;
  private final boolean kernelOwnsLength;
  private final Counter readBytes;
  private final Counter writtenBytes;

  /** Large enough for every thread at once, so it never waits; it only keeps buffers warm. */
  private final BufferPool replies;

  FileOperations(
      Environment env,
      FileSystem fileSystem,
      KernelCache kernel,
      Revalidator revalidator,
      AttributeWriter attributes,
      FileHandles handles,
      LockOperations locks,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.replies = new BufferPool(env, (long) SharedState.SLOTS * Mounts.MAX_READ_BYTES);
    this.fileSystem = fileSystem;
    this.kernel = kernel;
    this.revalidator = revalidator;
    this.attributes = attributes;
    this.handles = handles;
    this.locks = locks;
    this.attributesFor = options.get(Settings.ATTR_CACHE);
    this.kernelOwnsLength = options.get(Settings.WRITEBACK_CACHE);
    this.readBytes = metrics.counter(Metric.FUSE_READ_BYTES);
    this.writtenBytes = metrics.counter(Metric.FUSE_WRITTEN_BYTES);
  }

  void open(Request request, Responder responder) {
    handles.release(request.unique()); // If a predecessor had got that far.
    var flags = new OpenFlags(request.intAt(0));
    long askedNanos = env.nanoTime();
    FileSystem.Opened opened = fileSystem.open(request.inode(), flags.writes());
    Attributes now = opened.attributes();
    boolean isCurrent = revalidator.opened(now, askedNanos, responder);
    boolean keep = kernel.hasPages(now);
    int kind = kindOf(flags, now, isCurrent);
    handles.add(request.unique(), opened.file(), kind, keep ? null : now);
    Handles.sendOpened(request, responder, replyFlags(kind) | (keep ? KEEP_CACHE : 0));
  }

  /**
   * The kernel appends at the length that it last saw, without asking, and so over what another
   * client has added since. So we choose the offset. A page that the kernel has filled at its own
   * is then wrong until the next read sees the true length, and such a handle had better bypass the
   * pages. One that may be mapped does so only if it is already behind, and a set-id file never:
   * the kernel clears those bits only in its own path.
   */
  private int kindOf(OpenFlags flags, Attributes file, boolean kernelIsCurrent) {
    boolean appends =
        flags.appends()
            && !kernelOwnsLength
            && (file.mode() & SET_ID_BITS) == 0
            && (!flags.reads() || !kernelIsCurrent);
    return !flags.writes()
        ? 0
        : appends ? FileHandles.WRITES | FileHandles.APPENDS : FileHandles.WRITES;
  }

  /** Past the page cache, a whole file's writes come in order and name their process. */
  private int replyFlags(int kind) {
    return (kind & FileHandles.APPENDS) != 0 || (kind != 0 && fileSystem.writesWholeFiles())
        ? DIRECT_IO
        : 0;
  }

  void create(Request request, Responder responder) {
    handles.release(request.unique());
    var flags = new OpenFlags(request.intAt(0));
    var node =
        new NewNode(
            FileType.FILE,
            request.intAt(4),
            request.intAt(8),
            request.uid(),
            request.gid(),
            0,
            NewNode.NO_TARGET);
    FileSystem.Opened opened =
        fileSystem.create(request.id(), request.inode(), request.nameAt(16), node, flags);
    int kind =
        kindOf(flags, opened.attributes(), true)
            | (opened.file().writesInOrder() ? FileHandles.WRITES : 0);
    handles.add(request.unique(), opened.file(), kind, opened.attributes());
    ByteBuffer out = responder.body();
    attributes.putMade(out, opened.attributes());
    out.putLong(request.unique()).putInt(replyFlags(kind)).putInt(0);
    responder.send(request);
  }

  void read(Request request, Responder responder) {
    FileHandles.Handle handle = handles.of(request);
    handle.confirmOpen(kernel);
    sendRead(request, responder, into -> handle.file().read(request.readOffset(), into));
  }

  void readUnopened(Request request, Responder responder, UnopenedFiles files) {
    sendRead(request, responder, into -> files.read(request.inode(), request.readOffset(), into));
  }

  private void sendRead(Request request, Responder responder, ToIntFunction<MemorySegment> reader) {
    try (Buffer buffer = replies.acquire(request.readLength(), Duration.ZERO)) {
      int count = reader.applyAsInt(buffer.bytes());
      readBytes.increment(count);
      responder.sendData(request, buffer.bytes().asSlice(0, count));
    }
  }

  void write(Request request, Responder responder) {
    FileHandles.Handle handle = handles.of(request);
    MemorySegment data = request.bytesAt(WRITE_DATA_AT, request.readLength());
    var flags = new OpenFlags(request.intAt(32));
    boolean bypassesPages =
        (handle.kind() & FileHandles.APPENDS) != 0 && (request.intAt(20) & FROM_PAGE_CACHE) == 0;
    // The pieces of a write through the pages come in order, and those of O_DIRECT may not.
    boolean writesThrough = (request.intAt(20) & (FROM_PAGE_CACHE | NAMES_WRITER)) == 0;
    boolean appends = flags.appends() && (bypassesPages || (writesThrough && !kernelOwnsLength));
    handle.dropsPagesOf().set(null);
    kernel.pagesChanged(request.inode());
    if (handle.file().writesInOrder()) {
      long end = request.chooseOffset(handle.file()::end);
      handle
          .file()
          .writeInOrder(request.longAt(WRITER_AT), appends ? end : request.readOffset(), data, end);
    } else {
      handle
          .file()
          .write(
              appends
                  ? request.chooseOffset(
                      () -> handle.file().attributes(attributesFor).lengthBytes())
                  : request.readOffset(),
              data);
      if (bypassesPages && flags.syncs()) { // On that path the kernel sends no FSYNC.
        handle.file().sync();
      }
    }
    writtenBytes.increment((double) data.byteSize());
    sendCount(request, responder, data.byteSize());
  }

  /** At each {@code close} of a descriptor. */
  void flush(Request request, Responder responder) {
    try {
      reportingLoss(request, () -> handles.of(request).file().closedBy(request.longAt(16)));
    } finally {
      locks.closed(request.inode(), request.longAt(16));
    }
    responder.sendEmpty(request);
  }

  void sync(Request request, Responder responder) {
    reportingLoss(request, handles.of(request).file()::sync);
    responder.sendEmpty(request);
  }

  private void reportingLoss(Request request, Runnable storing) {
    try {
      storing.run();
    } catch (LarderException e) {
      revalidator.writesLost(request.inode());
      throw e;
    }
  }

  void allocate(Request request, Responder responder) {
    Allocation range = Allocation.of(request.intAt(24), request.longAt(8), request.longAt(16));
    fileSystem.editor().allocate(request.id(), handles.of(request).file(), range);
    responder.sendEmpty(request);
  }

  void copy(Request request, Responder responder) {
    OpenFile target = handles.get(request.longAt(24), request.longAt(16)).file();
    sendCount(
        request,
        responder,
        fileSystem
            .editor()
            .copy(
                request.id(),
                handles.of(request).file(),
                request.longAt(8),
                target,
                request.longAt(32),
                request.longAt(40)));
  }

  private static void sendCount(Request request, Responder responder, long bytes) {
    responder.body().putInt((int) bytes).putInt(0);
    responder.send(request);
  }

  void release(Request request, Responder responder) {
    try {
      locks.releasing(request);
    } finally {
      handles.release(request.handle());
    }
    responder.sendEmpty(request);
  }
}
