package io.larder.fuse;

import static io.larder.fuse.FakeConnection.buffer;

import io.larder.fuse.protocol.Opcode;
import io.larder.fuse.recovery.SharedState;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;

/** An open file of a {@link FakeKernel}, in a process of its own. */
@SuppressWarnings("ByteBufferBackingArray")
public // Each buffer is allocated whole.
final class FakeFile {
  public static final int O_RDONLY = 0;
  static final int O_WRONLY = 1;
  static final int O_RDWR = 2;
  static final int O_EXCL = 0200;
  static final int O_TRUNC = 01000;
  static final int O_APPEND = 02000;
  static final int O_DSYNC = 010000;
  static final int KEEP_CACHE = 2;

  private static final int DIRECT_IO = 1;
  private static final int PAGE_BYTES = 4096;
  private static final int READ_PAGES = 4;
  private static final int NAMES_WRITER = 2;
  private static final int UNLOCKS_FLOCK = 2;
  private static final int PUNCH_HOLE_KEEP_SIZE = 3;

  final long inode;
  final int flags;
  private final FakeKernel kernel;
  private final FakeKernelCache.Inode cached;
  private final long handle;
  private final boolean isDirect;
  private boolean hasFlocked;

  FakeFile(FakeKernel kernel, long inode, int flags, long handle, int replyFlags) {
    this.kernel = kernel;
    this.inode = inode;
    this.flags = flags;
    this.handle = handle;
    this.isDirect = (replyFlags & DIRECT_IO) != 0;
    this.cached = kernel.cache.inode(inode);
    if ((replyFlags & KEEP_CACHE) == 0) {
      cached.dropPages();
    }
  }

  boolean reads() {
    return (flags & 3) != O_WRONLY;
  }

  boolean writes() {
    return (flags & 3) != O_RDONLY;
  }

  boolean appends() {
    return (flags & O_APPEND) != 0;
  }

  /** Arguments that begin with the handle. */
  private ByteBuffer arguments(int lengthBytes) {
    return buffer(lengthBytes).putLong(handle);
  }

  private ByteBuffer call(int opcode, ByteBuffer arguments) {
    return kernel.connection.call(opcode, inode, arguments.array());
  }

  public byte[] readAll() {
    return read(0, 1 << 20);
  }

  byte[] read(long offset, int length) {
    if (isDirect) {
      return fetch(offset, Math.min(length, SharedState.MAX_WRITE_BYTES));
    }
    kernel.stat(inode);
    var result = new ByteArrayOutputStream();
    for (long at = offset;
        at < Math.min(offset + length, cached.size);
        at = offset + result.size()) {
      byte[] page = pageAt(at / PAGE_BYTES);
      int skipped = (int) (at % PAGE_BYTES);
      long left = Math.min(offset + length, cached.size) - at;
      result.write(page, skipped, Math.clamp(left, 0, PAGE_BYTES - skipped));
    }
    return result.toByteArray();
  }

  /** A reply that is short shortens the file, unless its attributes have changed meanwhile. */
  private byte[] pageAt(long index) {
    byte[] page = cached.pages.get(index);
    if (page != null) {
      return page;
    }
    long drops = cached.pageDrops;
    FakeKernelCache.Stat stat = cached.stat;
    byte[] data = fetch(index * PAGE_BYTES, READ_PAGES * PAGE_BYTES);
    byte[] padded = Arrays.copyOf(data, READ_PAGES * PAGE_BYTES);
    if (drops == cached.pageDrops) {
      if (data.length < padded.length && stat.equals(cached.stat)) {
        cached.size = Math.min(cached.size, index * PAGE_BYTES + data.length);
      }
      for (int at = 0; at < data.length; at += PAGE_BYTES) {
        cached.pages.putIfAbsent(
            index + at / PAGE_BYTES, Arrays.copyOfRange(padded, at, at + PAGE_BYTES));
      }
    }
    return Arrays.copyOf(padded, PAGE_BYTES);
  }

  private byte[] fetch(long offset, int length) {
    ByteBuffer reply = call(Opcode.READ, arguments(40).putLong(offset).putInt(length));
    byte[] data = new byte[reply.limit()];
    reply.get(data);
    return data;
  }

  /** With {@code O_APPEND} the offset is the length that the kernel last saw. */
  void write(long wanted, byte[] data) {
    long offset = appends() ? cached.size : wanted;
    ByteBuffer head =
        arguments(40)
            .putLong(offset)
            .putInt(data.length)
            .putInt(isDirect ? NAMES_WRITER : 0)
            .putLong(handle)
            .putInt(flags);
    int written = kernel.connection.call(Opcode.WRITE, inode, head.array(), data).getInt(0);
    if (written != data.length) {
      throw new AssertionError("wrote " + written + " of " + data.length + " bytes");
    }
    changed(offset, offset + written);
  }

  /**
   * As {@code io_submit} with {@code O_DIRECT}: all pieces are sent at once, and no FSYNC follows.
   */
  CompletableFuture<Void> submit(long wanted, byte[] data, int pieceBytes) {
    long offset = appends() ? cached.size : wanted;
    var pieces = new ArrayList<CompletableFuture<ByteBuffer>>();
    for (int at = 0; at < data.length; at += pieceBytes) {
      byte[] piece = Arrays.copyOfRange(data, at, Math.min(data.length, at + pieceBytes));
      ByteBuffer head =
          arguments(40)
              .putLong(offset + at)
              .putInt(piece.length)
              .putInt(NAMES_WRITER)
              .putLong(handle)
              .putInt(flags);
      pieces.add(kernel.connection.send(Opcode.WRITE, inode, head.array(), piece));
    }
    return CompletableFuture.allOf(pieces.toArray(CompletableFuture[]::new))
        .thenRun(() -> changed(offset, offset + data.length));
  }

  private void changed(long from, long until) {
    cached.size = Math.max(cached.size, until);
    cached
        .pages
        .keySet()
        .removeIf(page -> (page + 1) * PAGE_BYTES > from && page * PAGE_BYTES < until);
    cached.invalidate();
  }

  void truncate(long size) {
    kernel.truncate(inode, handle, size);
  }

  void punchHole(long offset, int length) {
    call(
        Opcode.FALLOCATE,
        arguments(32).putLong(offset).putLong(length).putInt(PUNCH_HOLE_KEEP_SIZE));
    changed(offset, Math.min(cached.size, offset + length));
  }

  void allocate(long offset, int length) {
    call(Opcode.FALLOCATE, arguments(32).putLong(offset).putLong(length));
    changed(offset, offset + length);
  }

  /** Returns the number of bytes that were copied. */
  int copyTo(long offset, FakeFile target, long targetOffset, int length) {
    ByteBuffer range =
        arguments(56)
            .putLong(offset)
            .putLong(target.inode)
            .putLong(target.handle)
            .putLong(targetOffset)
            .putLong(length);
    int copied = call(Opcode.COPY_FILE_RANGE, range).getInt(0);
    if (copied > 0) {
      target.changed(targetOffset, targetOffset + copied);
    }
    return copied;
  }

  /** Fails with EAGAIN if another owner is in the way, unless it {@code waits}. */
  void lock(LockKind kind, FileLock lock, boolean waits) {
    hasFlocked |= kind == LockKind.FLOCK;
    call(
        waits ? Opcode.SETLKW : Opcode.SETLK,
        arguments(48)
            .putLong(handle)
            .putLong(lock.first())
            .putLong(lock.last())
            .putInt(lock.type().number())
            .putInt(lock.pid())
            .putInt(kind == LockKind.FLOCK ? 1 : 0));
  }

  void sync() {
    call(Opcode.FSYNC, arguments(16));
  }

  /** The part of {@code close} that can fail. It also ends the process's POSIX locks. */
  void flush() {
    call(Opcode.FLUSH, arguments(24).putLong(16, handle));
  }

  /** Closes a descriptor that a child process has inherited. */
  void flushInChild() {
    call(Opcode.FLUSH, arguments(24).putLong(16, handle + 1));
  }

  void release() {
    call(
        Opcode.RELEASE,
        arguments(24).putInt(flags).putInt(hasFlocked ? UNLOCKS_FLOCK : 0).putLong(handle));
  }

  void close() {
    flush();
    release();
  }
}
