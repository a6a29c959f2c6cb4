package io.larder.sealed;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.erofs.DirectoryBlock;
import io.larder.erofs.ErofsReader;
import io.larder.erofs.Inode;
import io.larder.erofs.Superblock;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Shows an image's tree to the file system. It reads all that it needs from the image itself. */
final class SealedMetadata implements MetadataReader {
  /** An inode's position in the image takes this many bits of its number. */
  private static final int POSITION_BITS = 39;

  private static final int FILE_BITS = 22;
  private static final int BLOCKS_PER_PAGE = 4;

  private final SealedImage image;
  private final ImageFile file;
  private final ErofsReader tree;

  /**
   * The upper bits of all inode numbers. They keep these apart from the volume's and from those of
   * other images, because a cache names its resident files by their inodes.
   */
  private final long tag;

  SealedMetadata(SealedImage image, ImageFile file, ErofsReader tree) {
    this.image = image;
    this.file = file;
    this.tree = tree;
    this.tag =
        ((1L << FILE_BITS) | (file.attributes().inode() % (1L << FILE_BITS))) << POSITION_BITS;
  }

  private long numberOf(long address) {
    return tag | (address / Inode.SLOT_BYTES);
  }

  private Inode inodeOf(long number) {
    if ((number ^ tag) >>> POSITION_BITS != 0) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + number + " is not in the image");
    }
    return tree.inodeAt((number ^ tag) * Inode.SLOT_BYTES);
  }

  private Inode directoryOf(long number) {
    Inode inode = inodeOf(number);
    if (inode.type() != FileType.DIRECTORY) {
      throw new LarderException(Reason.NOT_A_DIRECTORY, "inode " + number + " is not a directory");
    }
    return inode;
  }

  /** An image stores only one time, and only a directory's parent. */
  private Attributes attributesOf(Inode inode, long parent) {
    return new Attributes(
        numberOf(inode.address()),
        inode.type(),
        inode.mode(),
        inode.uid(),
        inode.gid(),
        inode.modified(),
        inode.modified(),
        inode.modified(),
        Math.max(1, inode.links()),
        inode.lengthBytes(),
        inode.device(),
        inode.type() == FileType.DIRECTORY ? parent : 0);
  }

  @Override
  public long root() {
    return numberOf(tree.root().address());
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    return tree.find(directoryOf(directory), name)
        .map(entry -> attributesOf(tree.inodeOf(entry), directory));
  }

  @Override
  public Attributes attributes(long number) {
    Inode inode = inodeOf(number);
    return attributesOf(
        inode,
        inode.type() == FileType.DIRECTORY
            ? tree.find(inode, DirectoryBlock.DOT_DOT)
                .map(parent -> numberOf(parent.address()))
                .orElse(0L)
            : 0);
  }

  /** A cursor is the number of a block of the directory. */
  @Override
  public DirPage list(long directory, String cursor) {
    Inode inode = directoryOf(directory);
    long first = cursor.equals(DirPage.START) ? 0 : Long.parseLong(cursor);
    long end = Math.min(ErofsReader.blocksOf(inode), first + BLOCKS_PER_PAGE);
    var entries = new ArrayList<DirEntry>();
    for (long number = first; number < end; number++) {
      DirectoryBlock block = tree.block(inode, number);
      for (int index = 0; index < block.size(); index++) {
        DirectoryBlock.Entry entry = block.entry(index);
        if (!entry.name().equals(DirectoryBlock.DOT)
            && !entry.name().equals(DirectoryBlock.DOT_DOT)) {
          entries.add(new DirEntry(entry.name(), attributesOf(tree.inodeOf(entry), directory)));
        }
      }
    }
    return new DirPage(
        entries,
        end < ErofsReader.blocksOf(inode) ? Optional.of(Long.toString(end)) : Optional.empty());
  }

  @Override
  public ChunkLayout layout(long number, long chunk) {
    Inode inode = inodeOf(number);
    var extents = new ArrayList<Extent>();
    long end = Math.min(inode.lengthBytes(), (chunk + 1) * ChunkLayout.CHUNK_BYTES);
    for (long offset = chunk * ChunkLayout.CHUNK_BYTES; offset < end; ) {
      Inode.Range range = inode.rangeAt(offset);
      long count = Math.min(range.lengthBytes(), end - offset);
      extents.addAll(
          image.extentsOfFile(
              range.address(), count, offset, /* isTail= */ offset >= inode.bodyBytes()));
      offset += count;
    }
    return new ChunkLayout(attributesOf(inode, 0), extents);
  }

  @Override
  public void invalidate(long inode) {
    file.invalidate();
  }

  @Override
  public byte[] linkTarget(long inode) {
    return tree.linkTarget(inodeOf(inode));
  }

  @Override
  public Optional<byte[]> xattr(long inode, Name name) {
    return Optional.empty();
  }

  @Override
  public List<Name> xattrNames(long inode) {
    return List.of();
  }

  @Override
  public boolean hasAcls() {
    return false;
  }

  @Override
  public Usage usage(long inode) {
    Superblock all = tree.superblock();
    return new Usage(all.lengthBytes(), all.lengthBytes(), all.inodes(), all.inodes());
  }

  @Override
  public boolean hasInodePerVersion() {
    return true;
  }

  @Override
  public Optional<Container> containerOf(long directory) {
    return directory == root()
        ? Optional.of(new Container(file.volume(), file.attributes().inode()))
        : Optional.empty();
  }
}
