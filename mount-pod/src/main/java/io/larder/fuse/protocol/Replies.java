package io.larder.fuse.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import java.nio.ByteBuffer;

/**
 * Writes the structures of replies, apart from attributes, which {@link AttributeWriter} writes.
 */
public final class Replies {
  /** In {@code fuse_open_out}: reads and writes of the handle bypass the page cache. */
  public static final int DIRECT_IO = 1;

  /** In {@code fuse_open_out}: the kernel keeps the file's pages, where it would drop them. */
  public static final int KEEP_CACHE = 2;

  /** In {@code fuse_open_out}: the kernel keeps a directory's listing in its page cache. */
  public static final int CACHE_LISTING = 1 << 3;

  /** In {@code fuse_open_out}: the kernel sends no FLUSH when the file is closed. */
  public static final int NO_FLUSH = 1 << 5;

  /** In {@code fuse_open_out}: the kernel reads a backing file. */
  private static final int PASSTHROUGH = 1 << 7;

  private static final int PADDING = 0;
  private static final int DIRENT_HEADER_BYTES = 24;
  private static final int IOCTL_OUT_BYTES = 16;
  private static final int STATFS_BLOCK_BYTES = 4096;
  private static final int STATFS_SPARE_BYTES = 28;

  private Replies() {}

  /** {@code fuse_open_out}. The new handle is the number of the request that opened it. */
  public static void putOpen(ByteBuffer out, FuseRequest request, int flags) {
    out.putLong(request.unique()).putInt(flags).putInt(PADDING);
  }

  /** {@code fuse_open_out} for passthrough, with which the kernel refuses {@link #KEEP_CACHE}. */
  static void putPassedThrough(ByteBuffer out, FuseRequest request, int backingId) {
    out.putLong(request.unique()).putInt(PASSTHROUGH | NO_FLUSH).putInt(backingId);
  }

  /** {@code fuse_write_out} or {@code fuse_getxattr_out}, which both hold only a size. */
  public static void putSize(ByteBuffer out, int bytes) {
    out.putInt(bytes).putInt(PADDING);
  }

  /** {@code fuse_lk_out}. */
  public static void putLock(ByteBuffer out, FileLock lock) {
    out.putLong(lock.first()).putLong(lock.last()).putInt(lock.type().number()).putInt(lock.pid());
  }

  /** The length of a {@code fuse_dirent} with this name. It is a multiple of 8. */
  public static int direntBytes(Name name) {
    return (DIRENT_HEADER_BYTES + name.bytes().length + 7) & -8;
  }

  /** {@code fuse_dirent}. The kernel asks for {@code nextPosition} to continue after this entry. */
  public static void putDirent(ByteBuffer out, DirEntry entry, long nextPosition) {
    int end = out.position() + direntBytes(entry.name());
    byte[] name = entry.name().bytes();
    int type = entry.attributes().type().modeBits() >> 12;
    out.putLong(entry.attributes().inode())
        .putLong(nextPosition)
        .putInt(name.length)
        .putInt(type)
        .put(name);
    while (out.position() < end) {
      out.put((byte) PADDING);
    }
  }

  /** {@code fuse_statfs_out}. */
  public static void putStatFs(ByteBuffer out, Usage usage) {
    long totalBlocks = usage.totalBytes() / STATFS_BLOCK_BYTES;
    long freeBlocks = (usage.totalBytes() - usage.usedBytes()) / STATFS_BLOCK_BYTES;
    long freeInodes = usage.totalInodes() - usage.usedInodes();
    out.putLong(totalBlocks) // blocks
        .putLong(freeBlocks) // bfree
        .putLong(freeBlocks) // bavail
        .putLong(usage.totalInodes()) // files
        .putLong(freeInodes) // ffree
        .putInt(STATFS_BLOCK_BYTES) // bsize
        .putInt(Name.MAX_BYTES) // namelen
        .putInt(STATFS_BLOCK_BYTES) // frsize
        .put(new byte[STATFS_SPARE_BYTES]);
  }

  /** {@code fuse_ioctl_out} for a call that succeeded, and a string for its output buffer. */
  public static void putIoctl(ByteBuffer out, String text) {
    out.put(new byte[IOCTL_OUT_BYTES]).put(text.getBytes(UTF_8)).put((byte) 0);
  }
}
