package io.larder.sealed;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.erofs.DirectoryBlock;
import io.larder.erofs.Erofs;
import io.larder.erofs.ErofsReader;
import io.larder.erofs.Inode;
import io.larder.erofs.Superblock;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.security.MessageDigest;
import java.util.ArrayDeque;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Queue;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Checks all the metadata of a sealed image, and computes its digests. The kernel gets an image
 * only after this.
 *
 * <p>It accepts only what Larder itself writes, which is far less than EROFS allows. The superblock
 * and each inode must equal their own encoding, so no feature or reserved bit can be set. Inodes,
 * directories and data must each follow one another in the order of a breadth-first walk. So
 * nothing overlaps, there is no cycle, and the walk reads each byte at most once.
 */
public final class ImageValidator {
  /** What the walk has found. The components are those of {@link ImageManifest}. */
  public record Summary(long files, long bytes, String digest, String attributesDigest) {}

  /** Receives each piece of each regular file once, with a way to get the file's path. */
  public interface PieceVisitor {
    void visit(Supplier<String> path, Piece piece);
  }

  private record Directory(long address, @Nullable Directory parent, Name name) {
    String pathOf(Name child) {
      var names = new ArrayDeque<>(List.of(child.toString()));
      for (Directory at = this; at.parent != null; at = at.parent) {
        names.push(at.name.toString());
      }
      return "/" + String.join("/", names);
    }
  }

  /** Bodies that must follow one another. */
  private static final class Region {
    long start = Long.MAX_VALUE;
    long end;

    void add(Inode inode) {
      require(inode.bodyAddress() >= end, "the contents of its inodes overlap");
      start = Math.min(start, inode.bodyAddress());
      end = inode.bodyAddress() + inode.bodyBytes();
    }
  }

  /** The walk keeps a record for each directory, in up to half of the heap. */
  private static final long MAX_RECORD_BYTES = Runtime.getRuntime().maxMemory() / 2;

  private static final int BYTES_PER_RECORD = 96;

  private final ErofsReader image;
  private final long pieceTable;
  private final PieceVisitor visitor;
  private final MessageDigest content = Hashing.newSha256();
  private final MessageDigest attributes = Hashing.newSha256();
  private final Queue<Directory> unvisited = new ArrayDeque<>();

  /** The digests of the files that have several pieces and several links, by their addresses. */
  private final Map<Long, byte[]> linkedFiles = new HashMap<>();

  /** The bodies of directories and links come before those of regular files. */
  private final Region metadataBodies = new Region();

  private final Region fileBodies = new Region();
  private long recordBytes;
  private long inodesEnd = ImageManifest.END;

  private long rows;
  private long files;
  private long bytes;

  private ImageValidator(ErofsReader image, long pieceTable, PieceVisitor visitor) {
    this.image = image;
    this.pieceTable = pieceTable;
    this.visitor = visitor;
  }

  /** Validates an image that has no manifest yet. */
  public static Summary summarize(ErofsReader image, long pieceTable) {
    return new ImageValidator(image, pieceTable, (_, _) -> {}).walk();
  }

  /** Validates an image against its manifest, and returns that. No file's bytes are read. */
  public static ImageManifest validate(ErofsReader image, PieceVisitor visitor) {
    ImageManifest manifest = ImageManifest.read(image);
    Summary found = new ImageValidator(image, manifest.pieceTable(), visitor).walk();
    require(
        found.equals(
            new Summary(
                manifest.files(),
                manifest.bytes(),
                manifest.digest(),
                manifest.attributesDigest())),
        "its tree does not have the digests that its manifest states");
    return manifest;
  }

  private static void require(boolean condition, String otherwise) {
    if (!condition) {
      throw Erofs.damaged(otherwise);
    }
  }

  private Summary walk() {
    Superblock superblock = image.superblock();
    require(
        superblock.encode().equals(image.bytes().read(0, Erofs.BLOCK_BYTES))
            && superblock.inodeArea() == 0
            && superblock.lengthBytes() == image.bytes().lengthBytes(),
        "its superblock is not one that Larder writes");
    require(image.bytes().contains(pieceTable, 0), "its piece table is out of bounds");
    Inode root = image.root();
    visitNew(root, () -> "/");
    unvisited.add(new Directory(root.address(), null, DirectoryBlock.DOT));
    while (!unvisited.isEmpty()) {
      visitDirectory(unvisited.remove());
    }
    long metadataEnd = Math.max(inodesEnd, metadataBodies.end);
    require(
        inodesEnd <= metadataBodies.start
            && metadataEnd <= fileBodies.start
            && Math.max(metadataEnd, fileBodies.end) <= pieceTable,
        "its parts overlap");
    return new Summary(files, bytes, textOf(content), textOf(attributes));
  }

  private static String textOf(MessageDigest digest) {
    return "sha256:" + HexFormat.of().formatHex(digest.digest());
  }

  private void visitDirectory(Directory directory) {
    Inode inode = image.inodeAt(directory.address());
    long parent = directory.parent() == null ? directory.address() : directory.parent().address();
    Name previous = new Name(new byte[0]);
    int dots = 0;
    for (long number = 0; number < ErofsReader.blocksOf(inode); number++) {
      DirectoryBlock block = image.block(inode, number);
      for (int index = 0; index < block.size(); index++) {
        DirectoryBlock.Entry entry = block.entry(index);
        require(
            DirectoryBlock.ORDER.compare(previous, entry.name()) < 0, "a directory is not sorted");
        previous = entry.name();
        if (entry.name().equals(DirectoryBlock.DOT)
            || entry.name().equals(DirectoryBlock.DOT_DOT)) {
          long expected = entry.name().equals(DirectoryBlock.DOT) ? directory.address() : parent;
          dots += entry.address() == expected && entry.type() == FileType.DIRECTORY ? 1 : 0;
        } else {
          visitEntry(directory, entry);
        }
      }
    }
    require(dots == 2, "a directory lacks its links to itself and to its parent");
    // No name is empty, so this ends the directory without ambiguity.
    content.update((byte) 0);
  }

  private void visitEntry(Directory directory, DirectoryBlock.Entry entry) {
    Inode inode = image.inodeOf(entry);
    boolean isNew = inode.address() >= inodesEnd;
    if (isNew) {
      visitNew(inode, () -> directory.pathOf(entry.name()));
    } else {
      require(
          inode.type() != FileType.DIRECTORY && inode.links() > 1, "an inode has too many names");
      checkEncoding(inode);
    }

    content.update((byte) entry.name().bytes().length);
    content.update(entry.name().bytes());
    content.update((byte) (inode.type().modeBits() >> 12));
    switch (inode.type()) {
      case DIRECTORY -> {
        countRecord(entry.name().bytes().length);
        unvisited.add(new Directory(inode.address(), directory, entry.name()));
      }
      case FILE -> content.update(digestOfFile(inode, isNew));
      case SYMLINK -> content.update(Hashing.sha256(image.linkTarget(inode)));
      default -> content.update(Erofs.buffer(Integer.BYTES).putInt(0, inode.device()));
    }
  }

  private void countRecord(int moreBytes) {
    recordBytes += BYTES_PER_RECORD + moreBytes;
    if (recordBytes > MAX_RECORD_BYTES) {
      throw new LarderException(
          Reason.TOO_LARGE, "the image has too many directories for this process's heap");
    }
  }

  private void checkEncoding(Inode inode) {
    require(
        inode.encode().equals(image.bytes().read(inode.address(), Inode.BYTES))
            && inode.links() > 0
            && (inode.bodyBytes() == 0 || inode.tailBytes() == 0)
            && inode.address() % Erofs.BLOCK_BYTES + Inode.BYTES + inode.tailBytes()
                <= Erofs.BLOCK_BYTES,
        "an inode is not one that Larder writes");
  }

  private void visitNew(Inode inode, Supplier<String> path) {
    checkEncoding(inode);
    require(inode.address() >= inodesEnd && inode.serial() == rows, "its inodes are out of order");
    inodesEnd = inode.tailAddress() + inode.tailBytes();
    if (inode.bodyBytes() > 0) {
      (inode.type() == FileType.FILE ? fileBodies : metadataBodies).add(inode);
    }
    rows += Piece.rowsOf(inode.type(), inode.lengthBytes());
    attributes.update(inode.encode());

    if (inode.type() == FileType.FILE) {
      files++;
      bytes += inode.lengthBytes();
      for (long offset = 0; offset < inode.lengthBytes(); offset += Piece.MAX_BYTES) {
        visitor.visit(path, pieceAt(inode, offset));
      }
    }
  }

  private Piece pieceAt(Inode file, long offset) {
    long row = Integer.toUnsignedLong(file.serial()) + offset / Piece.MAX_BYTES;
    Piece piece =
        Piece.decode(image.bytes().read(pieceTable + row * Piece.ROW_BYTES, Piece.ROW_BYTES));
    Inode.Range range = file.rangeAt(offset);
    require(
        piece.address() == range.address()
            && piece.lengthBytes() == Math.min(Piece.MAX_BYTES, range.lengthBytes()),
        "its piece table does not match its inodes");
    return piece;
  }

  /** Returns the hash of a file's only piece, or else a hash of its pieces' hashes. */
  private byte[] digestOfFile(Inode file, boolean isNew) {
    content.update(Erofs.buffer(Long.BYTES).putLong(0, file.lengthBytes()));
    if (file.lengthBytes() <= Piece.MAX_BYTES) {
      return file.lengthBytes() == 0 ? new byte[0] : pieceAt(file, 0).sha256();
    } else if (!isNew) {
      return Optional.ofNullable(linkedFiles.get(file.address()))
          .orElseThrow(() -> Erofs.damaged("a hard link leads to no inode"));
    }
    MessageDigest pieces = Hashing.newSha256();
    for (long offset = 0; offset < file.lengthBytes(); offset += Piece.MAX_BYTES) {
      pieces.update(pieceAt(file, offset).sha256());
    }
    byte[] digest = pieces.digest();
    if (file.links() > 1) {
      countRecord(digest.length);
      linkedFiles.put(file.address(), digest);
    }
    return digest;
  }
}
