package io.larder.vfs.spi;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import java.util.List;
import java.util.Optional;

/**
 * Reads a back end's metadata: a tree of names whose files consist of blocks. A call for an inode
 * that no longer exists fails with {@code NO_SUCH_ENTRY}.
 */
public interface MetadataReader {
  /** A file of another tree. */
  record Container(MetadataReader metadata, long inode) {}

  long root();

  Optional<Attributes> lookup(long directory, Name name);

  Attributes attributes(long inode);

  /**
   * Returns one page of a directory, without {@code .} and {@code ..}. An entry may be repeated
   * soon after it was first returned.
   */
  DirPage list(long directory, String cursor);

  /** Returns where the bytes of a file's chunk are stored. Chunks are numbered from 0. */
  ChunkLayout layout(long inode, long chunk);

  /**
   * Returns the layout of the first chunk of each of these files. Files that no longer exist are
   * left out.
   */
  default List<ChunkLayout> firstLayouts(List<Long> inodes) {
    return inodes.stream().map(inode -> layout(inode, 0)).toList();
  }

  /**
   * Subscribes to changes. Run the result to unsubscribe. A back end that has no notifications
   * never calls {@link InodeWatcher#caughtUp}.
   */
  default Runnable watch(InodeWatcher watcher) {
    return () -> {};
  }

  /** Drops whatever is cached about the inode, so that the next call fetches it again. */
  default void invalidate(long inode) {}

  byte[] linkTarget(long inode);

  Optional<byte[]> xattr(long inode, Name name);

  List<Name> xattrNames(long inode);

  /** Returns whether permissions depend on the {@code system.posix_acl_*} attributes. */
  boolean hasAcls();

  /**
   * Returns the usage and capacity that apply to this inode: those of a quota above it, or else
   * those of the whole file system.
   */
  Usage usage(long inode);

  /**
   * Returns whether contents that another client writes always appear under a new inode. If so, the
   * kernel's cached pages of an inode are never stale, and a missing block will not reappear.
   */
  default boolean hasInodePerVersion() {
    return false;
  }

  /** Returns whether a look-up would find newer attributes than these, which a listing gave. */
  default boolean needsLookup(Attributes listed) {
    return false;
  }

  /**
   * Called before a file is opened. Fails with {@code NO_SUCH_ENTRY} if the inode's name now refers
   * to a newer version.
   */
  default void requireCurrent(long inode) {}

  /**
   * Returns the file into which this directory and everything beneath it are packed, if there is
   * one. It is quicker to warm that than each file.
   */
  default Optional<Container> containerOf(long directory) {
    return Optional.empty();
  }
}
