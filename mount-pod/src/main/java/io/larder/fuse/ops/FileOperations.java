package io.larder.fuse.ops;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.fuse.FuseSession;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.Revalidator;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.recovery.SharedState;
import io.larder.os.Mounts;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import io.larder.vfs.FileSystem;
import io.larder.vfs.OpenFile;
import io.larder.vfs.ReadMode;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.OpenFlags;
import io.larder.vfs.watch.UnopenedFiles;
import io.micrometer.core.instrument.Counter;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.function.ToIntFunction;

/** Opens, reads and closes regular files. {@link WriteOperation} writes them. */
public final class FileOperations {
  private static final int DIRECT_IO = 1;
  private static final int KEEP_CACHE = 2;

  private final Environment env;
  private final FileSystem fileSystem;
  private final KernelCache kernel;
  private final Revalidator revalidator;
  private final AttributeWriter attributes;
  private final FileHandles handles;
  private final LockOperations locks;
  private final StaleRetries retries;
  private final Truncations truncations;
  private final Counter readBytes;

  /** Large enough for every thread at once, so it never waits; it only keeps buffers warm. */
  private final BufferPool replies;

  public FileOperations(
      Environment env,
      FileSystem fileSystem,
      FuseSession connection,
      AttributeWriter attributes,
      LockOperations locks,
      Metrics metrics) {
    this.env = env;
    this.replies = new BufferPool(env, (long) SharedState.SLOTS * Mounts.MAX_READ_BYTES);
    this.fileSystem = fileSystem;
    this.kernel = connection.kernel();
    this.revalidator = connection.revalidator();
    this.attributes = attributes;
    this.handles = connection.handles();
    this.locks = locks;
    this.retries = connection.retries();
    this.truncations = connection.truncations();
    this.readBytes = metrics.counter(Metric.FUSE_READ_BYTES);
  }

  public void open(FuseRequest request, Responder responder) {
    handles.release(request.unique()); // If a predecessor had got that far.
    var flags = new OpenFlags(request.intAt(0));
    long askedNanos = env.nanoTime();
    FileSystem.Opened opened =
        fileSystem.open(request.inode(), flags.writes(), retries.wasJustFound(request.inode()));
    retries.opened(request.pid());
    Attributes now = opened.attributes();
    boolean isCurrent = revalidator.opened(now, askedNanos, responder);
    boolean keep = kernel.hasPages(now);
    if (flags.writes()) {
      kernel.lengths().acquire(now.inode(), isCurrent ? now : null, askedNanos);
    }
    handles.add(request.unique(), opened.file(), flags.writes(), keep ? null : now);
    if (!keep) {
      kernel.lengths().of(now.inode()).setMayHavePages(false);
    }
    Handles.sendOpened(request, responder, replyFlags(flags.writes()) | (keep ? KEEP_CACHE : 0));
  }

  /** Past the page cache, a whole file's writes name their process. */
  private int replyFlags(boolean writes) {
    return writes && fileSystem.writesWholeFiles() ? DIRECT_IO : 0;
  }

  public void create(FuseRequest request, Responder responder) {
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
    long askedNanos = env.nanoTime();
    FileSystem.Opened opened =
        fileSystem.create(request.id(), request.inode(), request.nameAt(16), node, flags);
    Attributes file = opened.attributes();
    boolean writes = flags.writes() || opened.file().writesInOrder();
    if (writes) {
      // The kernel may ignore these attributes, if it knows the file that another client has made.
      kernel.lengths().acquire(file.inode(), opened.isNew() ? file : null, askedNanos);
    }
    handles.add(request.unique(), opened.file(), writes, file);
    kernel.lengths().of(file.inode()).setMayHavePages(false);
    ByteBuffer out = responder.body();
    attributes.putMade(out, file);
    out.putLong(request.unique()).putInt(replyFlags(writes)).putInt(0);
    responder.send(request);
  }

  public void read(FuseRequest request, Responder responder, ReadMode from) {
    FileHandles.Handle handle = handles.of(request);
    handle.confirmOpen(kernel);
    kernel.lengths().of(request.inode()).setMayHavePages(true);
    sendRead(request, responder, into -> handle.file().read(request.readOffset(), into, from));
  }

  public void readUnopened(
      FuseRequest request, Responder responder, UnopenedFiles files, ReadMode from) {
    sendRead(
        request, responder, into -> files.read(request.inode(), request.readOffset(), into, from));
  }

  private void sendRead(
      FuseRequest request, Responder responder, ToIntFunction<MemorySegment> reader) {
    try (Buffer buffer = replies.acquire(request.readLength(), Duration.ZERO)) {
      long askedNanos = env.nanoTime();
      int count = reader.applyAsInt(buffer.bytes());
      readBytes.increment(count);
      if (count < request.readLength()) { // The kernel takes that for the end of the file.
        kernel.lengths().of(request.inode()).mayBecome(request.readOffset() + count);
        truncations.awaitOverlapping(request.inode(), askedNanos);
      }
      responder.sendData(request, buffer.bytes().asSlice(0, count));
    }
  }

  /** At each {@code close} of a descriptor. */
  public void flush(FuseRequest request, Responder responder) {
    try {
      reportingLoss(request, () -> handles.of(request).file().closedBy(request.longAt(16)));
    } finally {
      locks.closed(request.inode(), request.longAt(16));
    }
    responder.sendEmpty(request);
  }

  public void sync(FuseRequest request, Responder responder) {
    reportingLoss(request, handles.of(request).file()::sync);
    responder.sendEmpty(request);
  }

  private void reportingLoss(FuseRequest request, Runnable storing) {
    try {
      storing.run();
    } catch (LarderException e) {
      revalidator.writesLost(request.inode());
      throw e;
    }
  }

  public void allocate(FuseRequest request, Responder responder) {
    Allocation range = Allocation.of(request.intAt(24), request.longAt(8), request.longAt(16));
    fileSystem.editor().allocate(request.id(), handles.of(request).file(), range);
    mayHaveGrown(request.inode());
    responder.sendEmpty(request);
  }

  public void copy(FuseRequest request, Responder responder) {
    OpenFile target = handles.get(request.longAt(24), request.longAt(16)).file();
    long copied =
        fileSystem
            .editor()
            .copy(
                request.id(),
                handles.of(request).file(),
                request.longAt(8),
                target,
                request.longAt(32),
                request.longAt(40));
    mayHaveGrown(target.inode());
    responder.sendCount(request, copied);
  }

  private void mayHaveGrown(long inode) {
    kernel.lengths().of(inode).mayBecome(Long.MAX_VALUE);
  }

  public void release(FuseRequest request, Responder responder) {
    try {
      locks.releasing(request);
    } finally {
      handles.release(request.handle());
    }
    responder.sendEmpty(request);
  }
}
