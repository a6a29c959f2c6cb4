package io.larder.fuse.protocol;

import io.larder.vfs.model.Name;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** Builds the messages that ask the kernel to invalidate what it has cached. */
@SuppressWarnings("ByteBufferBackingArray") // Each buffer is allocated whole.
public final class Notifications {
  /** As the length of a range of pages, this means all pages from its offset on. */
  public static final long TO_THE_END = 0;

  public static final int INVAL_INODE = 2;

  /** As the offset in {@code fuse_notify_inval_inode_out}, this leaves the pages alone. */
  static final long NO_PAGES = -1;

  private static final int INVAL_ENTRY = 3;
  private static final int INVAL_INODE_BYTES = 24;
  private static final int INVAL_ENTRY_BYTES = 16;

  /** From Linux 6.2 the name is only looked up again. Older kernels also drop the file's pages. */
  private static final int EXPIRE_ONLY = 1;

  private Notifications() {}

  /** {@code fuse_notify_inval_inode_out}. The kernel invalidates the attributes as well. */
  public static byte[] invalidatePages(long inode, long offset, long lengthBytes) {
    return begin(INVAL_INODE, INVAL_INODE_BYTES)
        .putLong(inode)
        .putLong(offset)
        .putLong(lengthBytes)
        .array();
  }

  /** {@code fuse_notify_inval_entry_out}. */
  public static byte[] invalidateEntry(long directoryNode, Name name) {
    byte[] bytes = name.bytes();
    return begin(INVAL_ENTRY, INVAL_ENTRY_BYTES + bytes.length + 1)
        .putLong(directoryNode)
        .putInt(bytes.length)
        .putInt(EXPIRE_ONLY)
        .put(bytes)
        .array();
  }

  /** A view of a message, in the kernel's byte order. */
  public static ByteBuffer fieldsOf(byte[] message) {
    return ByteBuffer.wrap(message).order(ByteOrder.nativeOrder());
  }

  private static ByteBuffer begin(int code, int bodyBytes) {
    return fieldsOf(new byte[OutHeader.BYTES + bodyBytes])
        .putInt(OutHeader.LENGTH_AT, OutHeader.BYTES + bodyBytes)
        .putInt(OutHeader.CODE_AT, code)
        .position(OutHeader.BYTES);
  }
}
