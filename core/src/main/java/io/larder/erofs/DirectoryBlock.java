package io.larder.erofs;

import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;

/**
 * One block of a directory: an array of entries, followed by their names. A whole directory is
 * sorted by the bytes of its names, which include {@code .} and {@code ..}.
 */
public final class DirectoryBlock {
  public static final Name DOT = Name.of(".");
  public static final Name DOT_DOT = Name.of("..");
  public static final Comparator<Name> ORDER =
      (one, other) -> Arrays.compareUnsigned(one.bytes(), other.bytes());

  private static final int ENTRY_BYTES = 12;
  private static final int NAME_OFFSET_AT = 8;
  private static final int TYPE_AT = 10;

  /** The file types in the order of their stored numbers, which begin at 1. */
  private static final List<FileType> TYPES =
      List.of(
          FileType.FILE,
          FileType.DIRECTORY,
          FileType.CHARACTER_DEVICE,
          FileType.BLOCK_DEVICE,
          FileType.FIFO,
          FileType.SOCKET,
          FileType.SYMLINK);

  /** A name, and the address and type of its inode. */
  public record Entry(Name name, long address, FileType type) {}

  private final ByteBuffer bytes;
  private final long inodeArea;
  private final int size;

  DirectoryBlock(ByteBuffer bytes, long inodeArea) {
    this.bytes = bytes;
    this.inodeArea = inodeArea;
    int namesAt = bytes.capacity() < ENTRY_BYTES ? 0 : nameOffset(0);
    if (namesAt == 0 || namesAt % ENTRY_BYTES != 0 || namesAt >= bytes.capacity()) {
      throw Erofs.damaged("a block of a directory has no entries");
    }
    this.size = namesAt / ENTRY_BYTES;
  }

  public int size() {
    return size;
  }

  private int nameOffset(int index) {
    return Short.toUnsignedInt(bytes.getShort(index * ENTRY_BYTES + NAME_OFFSET_AT));
  }

  /** A name ends where the next begins. The last one ends at a NUL byte, or with the block. */
  private int nameEnd(int index, int start) {
    if (index + 1 < size) {
      return nameOffset(index + 1);
    }
    int end = start;
    while (end < bytes.capacity() && bytes.get(end) != 0) {
      end++;
    }
    return end;
  }

  private Name name(int index) {
    int start = nameOffset(index);
    int end = nameEnd(index, start);
    if (start < size * ENTRY_BYTES
        || end <= start
        || end - start > Name.MAX_BYTES
        || end > bytes.capacity()) {
      throw Erofs.damaged("a name in a directory has a wrong length");
    }
    byte[] name = new byte[end - start];
    bytes.get(start, name);
    return new Name(name);
  }

  public Entry entry(int index) {
    Name name = name(index);
    for (byte character : name.bytes()) {
      if (character == 0 || character == '/') {
        throw Erofs.damaged("a name in a directory contains a slash or a NUL byte");
      }
    }
    long number = bytes.getLong(index * ENTRY_BYTES);
    int type = bytes.get(index * ENTRY_BYTES + TYPE_AT);
    if (number < 0
        || number > Erofs.MAX_IMAGE_BYTES / Inode.SLOT_BYTES
        || type < 1
        || type > TYPES.size()) {
      throw Erofs.damaged("the entry '" + name + "' has no valid inode and type");
    }
    return new Entry(name, inodeArea + number * Inode.SLOT_BYTES, TYPES.get(type - 1));
  }

  /** Returns whether the name would sort before all of this block's. */
  boolean startsAfter(Name name) {
    return ORDER.compare(name(0), name) > 0;
  }

  Optional<Entry> find(Name name) {
    for (int low = 0, high = size; low < high; ) {
      int middle = (low + high) >>> 1;
      int order = ORDER.compare(name(middle), name);
      if (order == 0) {
        return Optional.of(entry(middle));
      } else if (order < 0) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return Optional.empty();
  }

  /**
   * Packs sorted entries into blocks, for an image whose inode area begins at 0. The last block is
   * only as long as it needs to be.
   */
  public static void pack(Iterator<Entry> entries, Consumer<ByteBuffer> blocks) {
    var pending = new ArrayList<Entry>();
    int usedBytes = 0;
    while (entries.hasNext()) {
      Entry entry = entries.next();
      int neededBytes = ENTRY_BYTES + entry.name().bytes().length;
      if (usedBytes + neededBytes > Erofs.BLOCK_BYTES) {
        blocks.accept(encode(pending, Erofs.BLOCK_BYTES));
        pending.clear();
        usedBytes = 0;
      }
      pending.add(entry);
      usedBytes += neededBytes;
    }
    blocks.accept(encode(pending, usedBytes));
  }

  private static ByteBuffer encode(List<Entry> entries, int lengthBytes) {
    ByteBuffer out = Erofs.buffer(lengthBytes);
    int nameAt = entries.size() * ENTRY_BYTES;
    for (Entry entry : entries) {
      out.putLong(entry.address() / Inode.SLOT_BYTES)
          .putShort((short) nameAt)
          .putShort((short) (TYPES.indexOf(entry.type()) + 1))
          .put(nameAt, entry.name().bytes());
      nameAt += entry.name().bytes().length;
    }
    return out.clear();
  }
}
