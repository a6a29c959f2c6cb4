package io.larder.erofs;

import io.larder.base.LarderException;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.nio.ByteBuffer;
import java.util.Optional;

/**
 * Reads the tree of an image. It keeps nothing for each file, and each call reads a bounded number
 * of blocks, whatever the image holds.
 */
public final class ErofsReader {
  private final ImageBytes image;
  private final Superblock superblock;

  /** Fails unless the image begins with a superblock that this class understands. */
  public ErofsReader(ImageBytes image) {
    this.image = image;
    this.superblock = Superblock.read(image);
  }

  public ImageBytes bytes() {
    return image;
  }

  public Superblock superblock() {
    return superblock;
  }

  public Inode root() {
    Inode root = inodeAt(superblock.rootAddress());
    if (root.type() != FileType.DIRECTORY) {
      throw Erofs.damaged("its root is not a directory");
    }
    return root;
  }

  public Inode inodeAt(long address) {
    return Inode.read(image, superblock, address);
  }

  public Inode inodeOf(DirectoryBlock.Entry entry) {
    Inode inode = inodeAt(entry.address());
    if (inode.type() != entry.type()) {
      throw Erofs.damaged("the entry '" + entry.name() + "' has another type than its inode");
    }
    return inode;
  }

  /** Returns the number of blocks that an inode's content takes. */
  public static long blocksOf(Inode inode) {
    return Math.ceilDiv(inode.lengthBytes(), Erofs.BLOCK_BYTES);
  }

  private ByteBuffer contentBlock(Inode inode, long number) {
    Inode.Range range = inode.rangeAt(number * Erofs.BLOCK_BYTES);
    return image.read(range.address(), (int) Math.min(Erofs.BLOCK_BYTES, range.lengthBytes()));
  }

  public DirectoryBlock block(Inode directory, long number) {
    return new DirectoryBlock(contentBlock(directory, number), superblock.inodeArea());
  }

  public Optional<DirectoryBlock.Entry> find(Inode directory, Name name) {
    DirectoryBlock candidate = null;
    for (long low = 0, high = blocksOf(directory); low < high; ) {
      long middle = (low + high) >>> 1;
      DirectoryBlock block = block(directory, middle);
      if (block.startsAfter(name)) {
        high = middle;
      } else {
        candidate = block;
        low = middle + 1;
      }
    }
    return candidate == null ? Optional.empty() : candidate.find(name);
  }

  public byte[] linkTarget(Inode link) {
    if (link.type() != FileType.SYMLINK) {
      throw LarderException.invalid("the inode is not a symbolic link");
    }
    byte[] target = new byte[(int) link.lengthBytes()];
    contentBlock(link, 0).get(target);
    return target;
  }
}
