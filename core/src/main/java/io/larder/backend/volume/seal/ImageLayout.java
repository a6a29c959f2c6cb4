package io.larder.backend.volume.seal;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.seal.source.SourceNode;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.erofs.DirectoryBlock;
import io.larder.erofs.Erofs;
import io.larder.erofs.Inode;
import io.larder.erofs.Superblock;
import io.larder.sealed.ImageManifest;
import io.larder.sealed.Piece;
import io.larder.vfs.model.FileType;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.HexFormat;
import java.util.Iterator;
import java.util.List;
import java.util.UUID;
import java.util.function.Consumer;
import java.util.function.ObjIntConsumer;

/**
 * Gives every inode and every content its address, before any data is read. Workers can then write
 * parts of the image independently, and a seal can resume.
 *
 * <p>After the superblock and the manifest come the inodes, the bodies of directories and links,
 * the bodies of regular files, and the piece table. Each part is in the order of the {@link
 * SourceTree}.
 */
final class ImageLayout implements AutoCloseable {
  /** A content of up to this length lies behind its inode, and takes no block of its own. */
  static final int MAX_TAIL_BYTES = 1024;

  private static final int INODE = 0;
  private static final int BODY = 1;
  private static final int LENGTH = 2;
  private static final int SERIAL = 3;

  /** This is 0 for a further name of an inode that an earlier entry has. */
  private static final int LINKS = 4;

  private static final int COLUMNS = 5;

  private final SourceTree tree;
  private final ScratchFile table;
  private final MessageDigest state = Hashing.newSha256();
  private final String fingerprint;
  private final long inodesEnd;
  private final long metadataEnd;
  private final long pieceTable;
  private long inodes;
  private long rows;
  private long metadataBytes;
  private long dataBytes;
  private boolean isPublic = true;

  ImageLayout(SourceTree tree, Path temporaryDirectory) {
    this.tree = tree;
    this.table = new ScratchFile(temporaryDirectory);
    try {
      table.growTo((long) tree.size() * COLUMNS * Long.BYTES);
      this.inodesEnd = Erofs.roundUp(placeEntries());
      this.metadataEnd = inodesEnd + metadataBytes;
      this.pieceTable = metadataEnd + dataBytes;
      requireWithinLimit(lengthBytes());
    } catch (RuntimeException e) {
      table.close();
      throw e;
    }
    this.fingerprint = HexFormat.of().formatHex(state.digest());
  }

  private void requireWithinLimit(long bytes) {
    if (bytes > Erofs.MAX_IMAGE_BYTES || rows > Integer.MAX_VALUE) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE,
          "an image holds less than 16 TiB, holes included; seal the source's directories one by"
              + " one");
    }
  }

  /** Returns the end of the last inode. */
  private long placeEntries() {
    var firstLinks = new LongTable(1);
    long address = ImageManifest.END;
    for (int entry = 0; entry < tree.size(); entry++) {
      SourceNode node = tree.node(entry);
      describe(entry, node);
      if (isFurtherLink(entry, node, firstLinks)) {
        continue;
      }
      long length = contentLengthOf(entry, node);
      requireWithinLimit(length);
      long neededBytes = Inode.BYTES + (length <= MAX_TAIL_BYTES ? length : 0);
      if (address % Erofs.BLOCK_BYTES + neededBytes > Erofs.BLOCK_BYTES) {
        address = Erofs.roundUp(address);
      }
      place(entry, node, address, length);
      address += Math.ceilDiv(neededBytes, Inode.SLOT_BYTES) * Inode.SLOT_BYTES;
    }
    return address;
  }

  private void place(int entry, SourceNode node, long address, long length) {
    set(entry, INODE, address);
    set(entry, LENGTH, length);
    set(entry, SERIAL, rows);
    set(entry, LINKS, node.type() == FileType.DIRECTORY ? 2 : 1);
    if (node.type() == FileType.DIRECTORY && entry > 0) {
      countLink(tree.parent(entry));
    }
    inodes++;
    rows += Piece.rowsOf(node.type(), length);

    long bodyBytes = length <= MAX_TAIL_BYTES ? 0 : Erofs.roundUp(length);
    if (node.type() == FileType.FILE) {
      set(entry, BODY, dataBytes);
      dataBytes += bodyBytes;
      requireWithinLimit(dataBytes);
    } else {
      set(entry, BODY, metadataBytes);
      metadataBytes += bodyBytes;
    }
  }

  /** The times of directories are left out, as the seal itself may change them. */
  private void describe(int entry, SourceNode node) {
    boolean isDirectory = node.type() == FileType.DIRECTORY;
    state.update(
        ByteBuffer.allocate(64)
            .putInt(tree.parent(entry))
            .putInt(node.type().modeBits() | node.mode())
            .putInt(node.uid())
            .putInt(node.gid())
            .putLong(isDirectory ? 0 : node.stamp().high())
            .putLong(isDirectory ? 0 : node.stamp().low())
            .putInt(node.name().bytes().length)
            .flip());
    state.update(node.name().bytes());
    int forOthers = isDirectory ? 05 : node.type() == FileType.FILE ? 04 : 0;
    isPublic &= (node.mode() & forOthers) == forOthers;
  }

  /** All names of an inode have the same stamp. */
  private boolean isFurtherLink(int entry, SourceNode node, LongTable firstLinks) {
    if (!node.hasOtherLinks() || node.type() == FileType.DIRECTORY) {
      return false;
    }
    long key = node.stamp().high() | 1;
    int first = (int) firstLinks.get(key, 0);
    if (first == 0 || !tree.node(first).stamp().equals(node.stamp())) {
      firstLinks.set(key, 0, entry);
      return false;
    }
    set(entry, INODE, get(first, INODE));
    countLink(first);
    return true;
  }

  private void countLink(int entry) {
    set(entry, LINKS, get(entry, LINKS) + 1);
  }

  private long contentLengthOf(int entry, SourceNode node) {
    return switch (node.type()) {
      case FILE -> node.lengthBytes();
      case SYMLINK -> node.detail().length;
      case DIRECTORY -> {
        long[] length = {0};
        packDirectory(entry, block -> length[0] += block.remaining());
        yield length[0];
      }
      default -> 0;
    };
  }

  /** Produces a directory's blocks. Their lengths are right even before all inodes are placed. */
  void packDirectory(int directory, Consumer<ByteBuffer> blocks) {
    var dots =
        new ArrayDeque<>(
            List.of(
                new DirectoryBlock.Entry(
                    DirectoryBlock.DOT, get(directory, INODE), FileType.DIRECTORY),
                new DirectoryBlock.Entry(
                    DirectoryBlock.DOT_DOT,
                    get(tree.parent(directory), INODE),
                    FileType.DIRECTORY)));
    int end = tree.firstChild(directory) + tree.childCount(directory);
    DirectoryBlock.pack(
        new Iterator<>() {
          private int child = tree.firstChild(directory);

          @Override
          public boolean hasNext() {
            return child < end || !dots.isEmpty();
          }

          // Names such as "-a" sort before the dots, and ".a" after them.
          @Override
          public DirectoryBlock.Entry next() {
            if (child == end
                || (!dots.isEmpty()
                    && DirectoryBlock.ORDER.compare(dots.element().name(), tree.name(child)) < 0)) {
              return dots.remove();
            }
            SourceNode node = tree.node(child);
            return new DirectoryBlock.Entry(node.name(), get(child++, INODE), node.type());
          }
        },
        blocks);
  }

  private long get(int entry, int column) {
    return table.get((long) entry * COLUMNS + column);
  }

  private void set(int entry, int column, long value) {
    table.set((long) entry * COLUMNS + column, value);
  }

  /** Visits each inode once and in order, with the first entry that names it. */
  void forEachInode(ObjIntConsumer<Inode> visitor) {
    for (int entry = 0; entry < tree.size(); entry++) {
      if (get(entry, LINKS) > 0) {
        visitor.accept(inodeOf(entry), entry);
      }
    }
  }

  private Inode inodeOf(int entry) {
    SourceNode node = tree.node(entry);
    long length = get(entry, LENGTH);
    boolean isTail = length <= MAX_TAIL_BYTES;
    boolean isDevice =
        node.type() == FileType.BLOCK_DEVICE || node.type() == FileType.CHARACTER_DEVICE;
    return new Inode(
        get(entry, INODE),
        node.type(),
        node.mode(),
        node.uid(),
        node.gid(),
        node.modified(),
        (int) get(entry, LINKS),
        isDevice ? node.device() : 0,
        (int) get(entry, SERIAL),
        isTail ? 0 : (node.type() == FileType.FILE ? metadataEnd : inodesEnd) + get(entry, BODY),
        isTail ? 0 : length,
        get(entry, INODE) + Inode.BYTES,
        isTail ? (int) length : 0);
  }

  Superblock superblock(Instant built) {
    return new Superblock(
        0,
        ImageManifest.END,
        inodes,
        lengthBytes(),
        built,
        UUID.nameUUIDFromBytes(fingerprint.getBytes(UTF_8)),
        ImageManifest.LABEL);
  }

  /** Returns a hash that two layouts share only if they describe the same image. */
  String fingerprint() {
    return fingerprint;
  }

  long pieceTable() {
    return pieceTable;
  }

  long rows() {
    return rows;
  }

  long lengthBytes() {
    return pieceTable + Erofs.roundUp(rows * Piece.ROW_BYTES);
  }

  /** Returns whether everybody may read all of the source. */
  boolean isPublic() {
    return isPublic;
  }

  @Override
  public void close() {
    table.close();
  }
}
