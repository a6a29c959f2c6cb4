package io.larder.backend.volume.seal;

import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.seal.source.SealSource;
import io.larder.backend.volume.seal.source.SourceNode;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.erofs.DirectoryBlock;
import io.larder.sealed.Piece;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.List;

/**
 * The listing of a source, in a temporary file. Entries are numbered in the order of a
 * breadth-first walk, with the top as 0. So a directory's children have consecutive numbers, and
 * they are sorted by name.
 */
final class SourceTree implements AutoCloseable {
  private static final int NODE = 0;
  private static final int PARENT = 1;
  private static final int FIRST_CHILD = 2;
  private static final int CHILDREN = 3;
  private static final int COLUMNS = 4;

  /** A stored node's bytes, without its name and its detail. */
  private static final int FIXED_BYTES = 68;

  private static final List<FileType> TYPES = List.of(FileType.values());

  private final ScratchFile nodes;
  private final ScratchFile entries;
  private long nodesEnd;
  private int size;

  SourceTree(Path temporaryDirectory) {
    this.nodes = new ScratchFile(temporaryDirectory);
    this.entries = new ScratchFile(temporaryDirectory);
  }

  int size() {
    return size;
  }

  /** Stores a node that is no entry yet, and returns its handle. */
  long store(SourceNode node) {
    int lengthBytes = FIXED_BYTES + node.name().bytes().length + node.detail().length;
    if (nodesEnd % ScratchFile.WINDOW_BYTES + lengthBytes > ScratchFile.WINDOW_BYTES) {
      nodesEnd += ScratchFile.WINDOW_BYTES - nodesEnd % ScratchFile.WINDOW_BYTES;
    }
    long position = nodesEnd;
    nodesEnd += lengthBytes;
    nodes.growTo(nodesEnd);
    Instant modified = node.modified();
    nodes
        .slice(position, lengthBytes)
        .asByteBuffer()
        .put((byte) node.name().bytes().length)
        .put(node.name().bytes())
        .put((byte) TYPES.indexOf(node.type()))
        .putShort((short) node.mode())
        .putInt(node.uid())
        .putInt(node.gid())
        .putLong(modified.getEpochSecond())
        .putInt(modified.getNano())
        .putLong(node.lengthBytes())
        .putInt(node.device())
        .put((byte) (node.hasOtherLinks() ? 1 : 0))
        .putLong(node.id())
        .putShort((short) node.detail().length)
        .put(node.detail())
        .putLong(node.stamp().high())
        .putLong(node.stamp().low())
        .put((byte) (node.isStampUnique() ? 1 : 0));
    return position;
  }

  private ByteBuffer from(long handle) {
    return nodes
        .slice(handle, (int) (ScratchFile.WINDOW_BYTES - handle % ScratchFile.WINDOW_BYTES))
        .asByteBuffer();
  }

  private static byte[] take(ByteBuffer in, int count) {
    byte[] bytes = new byte[count];
    in.get(bytes);
    return bytes;
  }

  Name nameOfStored(long handle) {
    ByteBuffer in = from(handle);
    return new Name(take(in, Byte.toUnsignedInt(in.get())));
  }

  SourceNode stored(long handle) {
    ByteBuffer in = from(handle);
    return new SourceNode(
        new Name(take(in, Byte.toUnsignedInt(in.get()))),
        TYPES.get(in.get()),
        in.getShort(),
        in.getInt(),
        in.getInt(),
        Instant.ofEpochSecond(in.getLong(), in.getInt()),
        in.getLong(),
        in.getInt(),
        in.get() != 0,
        in.getLong(),
        take(in, in.getShort()),
        new Piece.Stamp(in.getLong(), in.getLong()),
        in.get() != 0);
  }

  /** Makes a stored node the next entry. A directory's children must be added together. */
  void add(int parent, long handle) {
    if (size == Integer.MAX_VALUE) {
      throw new LarderException(Reason.TOO_LARGE, "the source has more than " + size + " entries");
    }
    int entry = size++;
    entries.growTo((long) size * COLUMNS * Long.BYTES);
    set(entry, NODE, handle);
    set(entry, PARENT, parent);
    if (entry > 0) {
      set(parent, FIRST_CHILD, entry - childCount(parent));
      set(parent, CHILDREN, childCount(parent) + 1L);
    }
  }

  private long get(int entry, int column) {
    return entries.get((long) entry * COLUMNS + column);
  }

  private void set(int entry, int column, long value) {
    entries.set((long) entry * COLUMNS + column, value);
  }

  SourceNode node(int entry) {
    return stored(get(entry, NODE));
  }

  Name name(int entry) {
    return nameOfStored(get(entry, NODE));
  }

  /** The top is its own parent. */
  int parent(int entry) {
    return (int) get(entry, PARENT);
  }

  int firstChild(int directory) {
    return (int) get(directory, FIRST_CHILD);
  }

  int childCount(int directory) {
    return (int) get(directory, CHILDREN);
  }

  /** Returns the child with this name, or -1. */
  int find(int directory, Name name) {
    for (int low = firstChild(directory), high = low + childCount(directory); low < high; ) {
      int middle = (low + high) >>> 1;
      int order = DirectoryBlock.ORDER.compare(name(middle), name);
      if (order == 0) {
        return middle;
      } else if (order < 0) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return -1;
  }

  SealSource.Located locate(int entry) {
    var names = new ArrayDeque<Name>();
    for (int at = entry; at != 0; at = parent(at)) {
      names.push(name(at));
    }
    if (names.size() > VolumeTree.MAX_DEPTH) {
      throw new LarderException(
          Reason.TOO_LARGE, "directories are nested more than " + VolumeTree.MAX_DEPTH + " deep");
    }
    var path = new ByteArrayOutputStream();
    for (Name name : names) {
      path.write('/');
      path.writeBytes(name.bytes());
    }
    return new SealSource.Located(path.toByteArray(), node(entry));
  }

  @Override
  public void close() {
    nodes.close();
    entries.close();
  }
}
