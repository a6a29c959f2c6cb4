package io.larder.fuse.ops;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.fuse.FuseSession;
import io.larder.fuse.claims.Caller;
import io.larder.fuse.claims.ClaimAccounting;
import io.larder.fuse.claims.Opener;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.Revalidator;
import io.larder.fuse.passthrough.Passthrough;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FileRequests.CopyFileRangeIn;
import io.larder.fuse.protocol.FileRequests.CreateIn;
import io.larder.fuse.protocol.FileRequests.FallocateIn;
import io.larder.fuse.protocol.FileRequests.FlushIn;
import io.larder.fuse.protocol.FileRequests.OpenIn;
import io.larder.fuse.protocol.FileRequests.ReadIn;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.InitHandshake;
import io.larder.fuse.protocol.Replies;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.recovery.SharedState;
import io.larder.fuse.recovery.StateFile;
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
import org.jspecify.annotations.Nullable;

/** Opens, reads and closes regular files. {@link WriteOperation} writes them. */
public final class FileOperations {

  private interface Reader {
    /** Returns the number of bytes that were read. */
    int read(long offset, MemorySegment into);
  }

  private final Environment env;
  private final FileSystem fileSystem;
  private final StateFile header;
  private final KernelCache kernel;
  private final Revalidator revalidator;
  private final AttributeWriter attributes;
  private final FileHandles handles;
  private final LockOperations locks;
  private final StaleRetries retries;
  private final Truncations truncations;
  private final Passthrough passthrough;
  private final ClaimAccounting claims;
  private final Counter readBytes;

  /**
   * The buffers for READ replies. There are enough for all threads, so nobody waits; the pool only
   * reuses memory.
   */
  private final BufferPool replies;

  public FileOperations(
      Environment env,
      FileSystem fileSystem,
      FuseSession session,
      AttributeWriter attributes,
      LockOperations locks,
      Metrics metrics) {
    this.env = env;
    this.replies = new BufferPool(env, (long) SharedState.SLOTS * Mounts.MAX_READ_BYTES);
    this.fileSystem = fileSystem;
    this.header = session.state().header();
    this.kernel = session.kernel();
    this.revalidator = session.revalidator();
    this.attributes = attributes;
    this.handles = session.handles();
    this.locks = locks;
    this.retries = session.retries();
    this.truncations = session.truncations();
    this.passthrough = session.passthrough();
    this.claims = session.claims();
    this.readBytes = metrics.counter(Metric.FUSE_READ_BYTES);
  }

  public void open(FuseRequest request, Responder responder) {
    // The last server may have opened this handle before it died.
    handles.release(request.unique());
    passthrough.release(request.unique());
    OpenFlags flags = OpenIn.of(request).flags();
    Caller caller = claims.identifyOpener(request);
    long askedNanos = env.nanoTime();
    FileSystem.Opened opened =
        fileSystem.open(request.inode(), flags.writes(), retries.wasJustFound(request.inode()));
    int backingId;
    try {
      backingId =
          request.isAlias()
              ? Passthrough.NONE
              : passthrough.open(request.unique(), opened.attributes());
    } catch (RuntimeException e) {
      opened.file().close();
      throw e;
    }
    retries.opened(request.pid());

    try {
      int kept = addHandle(request, responder, opened, caller, flags.writes(), askedNanos);
      responder.sendOpened(request, replyFlags(flags) | kept, backingId);
    } catch (RuntimeException e) {
      passthrough.release(request.unique());
      throw e;
    }
  }

  /**
   * Returns {@link Replies#KEEP_CACHE} if the kernel's pages of the file are current, or else 0.
   */
  private int addHandle(
      FuseRequest request,
      Responder responder,
      FileSystem.Opened opened,
      @Nullable Caller caller,
      boolean writes,
      long askedNanos) {
    Attributes now = request.asNode(opened.attributes());
    boolean isCurrent = revalidator.opened(now, askedNanos, responder);
    boolean keep = kernel.hasPages(now);
    if (writes) {
      kernel.lengths().acquire(now.inode(), isCurrent ? now : null, askedNanos);
    }
    handles.add(request.unique(), opened.file(), writes, keep ? null : now, Opener.of(caller, now));
    if (!keep) {
      kernel.lengths().of(now.inode()).setMayHavePages(false);
    }
    return keep ? Replies.KEEP_CACHE : 0;
  }

  /**
   * The writes of a whole object bypass the page cache, so that they name their process. An older
   * kernel cannot map such a handle, so there one that can also read keeps the page cache.
   */
  private int replyFlags(OpenFlags flags) {
    return flags.writes()
            && fileSystem.writesWholeFiles()
            && (!flags.reads() || header.kernelMinor() >= InitHandshake.DIRECT_IO_MMAP_MINOR)
        ? Replies.DIRECT_IO
        : 0;
  }

  public void create(FuseRequest request, Responder responder) {
    Caller caller = claims.identifyOpener(request);
    CreateIn in = CreateIn.of(request);
    OpenFlags flags = in.flags();
    var node =
        new NewNode(
            FileType.FILE,
            in.mode(),
            in.umask(),
            request.uid(),
            request.gid(),
            0,
            NewNode.NO_TARGET);
    long askedNanos = env.nanoTime();
    FileSystem.Opened opened;
    try {
      opened = fileSystem.create(request.id(), request.inode(), in.name(), node, flags);
    } finally {
      // The last server may have opened this handle. Closing that first would publish an object.
      handles.release(request.unique());
    }
    Attributes file = opened.attributes();
    boolean writes = flags.writes() || (opened.isNew() && fileSystem.writesWholeFiles());
    if (writes) {
      // If another client created the file, the kernel may know it already, and ignore these
      // attributes.
      kernel.lengths().acquire(file.inode(), opened.isNew() ? file : null, askedNanos);
    }
    handles.add(request.unique(), opened.file(), writes, file, Opener.of(caller, file));
    kernel.lengths().of(file.inode()).setMayHavePages(false);
    ByteBuffer out = responder.body();
    attributes.putCreated(out, file);
    Replies.putOpen(out, request, replyFlags(flags));
    responder.send(request);
  }

  public void read(FuseRequest request, Responder responder, ReadMode from) {
    FileHandles.Handle handle = handles.of(request);
    handle.confirmOpen(kernel);
    kernel.lengths().of(request.inode()).setMayHavePages(true);
    sendRead(
        request,
        responder,
        handle.opener(),
        (offset, into) -> handle.file().read(offset, into, from));
  }

  public void readUnopened(
      FuseRequest request, Responder responder, UnopenedFiles files, ReadMode from) {
    sendRead(
        request,
        responder,
        null,
        (offset, into) -> files.read(request.inode(), offset, into, from));
  }

  private void sendRead(
      FuseRequest request, Responder responder, @Nullable Opener opener, Reader reader) {
    ReadIn in = ReadIn.of(request);
    try (Buffer buffer = replies.acquire(in.lengthBytes(), Duration.ZERO)) {
      long askedNanos = env.nanoTime();
      int count = reader.read(in.offset(), buffer.bytes());
      readBytes.increment(count);
      claims.countRead(request, opener, count);
      // The kernel takes a short read for the end of the file.
      if (count < in.lengthBytes()) {
        kernel.lengths().of(request.inode()).mayBecome(in.offset() + count);
        truncations.awaitOverlapping(request.inode(), askedNanos);
      }
      responder.sendData(request, buffer.bytes().asSlice(0, count));
    }
  }

  /** Answers FLUSH, which the kernel sends at each {@code close} of a descriptor. */
  public void flush(FuseRequest request, Responder responder) {
    long lockOwner = FlushIn.of(request).lockOwner();
    try {
      handles.of(request).file().closedBy(lockOwner);
    } catch (LarderException e) {
      revalidator.writesLost(request.inode());
      throw e;
    } finally {
      locks.closed(request.inode(), lockOwner);
    }
    responder.sendEmpty(request);
  }

  public void sync(FuseRequest request, Responder responder) {
    OpenFile file = handles.of(request).file();
    try {
      file.sync();
    } catch (LarderException e) {
      revalidator.writesLost(request.inode());
      throw e;
    }
    responder.sendEmpty(request);
  }

  public void allocate(FuseRequest request, Responder responder) {
    FallocateIn in = FallocateIn.of(request);
    Allocation range = Allocation.of(in.mode(), in.offset(), in.lengthBytes());
    fileSystem.namespace().allocate(request.id(), handles.of(request).file(), range);
    mayHaveGrown(request.inode());
    responder.sendEmpty(request);
  }

  public void copy(FuseRequest request, Responder responder) {
    CopyFileRangeIn in = CopyFileRangeIn.of(request);
    OpenFile target = handles.get(in.targetHandle(), in.targetInode()).file();
    long copied =
        fileSystem
            .namespace()
            .copy(
                request.id(),
                handles.of(request).file(),
                in.offset(),
                target,
                in.targetOffset(),
                in.lengthBytes());
    mayHaveGrown(target.inode());
    responder.sendCount(request, copied);
  }

  private void mayHaveGrown(long inode) {
    kernel.lengths().of(inode).mayBecome(Long.MAX_VALUE);
  }

  public void release(FuseRequest request, Responder responder) {
    passthrough.release(request.handle());
    try {
      locks.releasing(request);
    } finally {
      handles.release(request.handle());
    }
    responder.sendEmpty(request);
  }
}
