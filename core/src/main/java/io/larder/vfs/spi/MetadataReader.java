package io.larder.vfs.spi;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import java.util.List;
import java.util.Optional;

/** A tree of names whose files are made of blocks. A vanished inode is {@code NO_SUCH_ENTRY}. */
public interface MetadataReader {
  long root();

  Optional<Attributes> lookup(long directory, Name name);

  Attributes attributes(long inode);

  /** Without {@code .} and {@code ..}. An entry may repeat soon after it was first given. */
  DirPage list(long directory, String cursor);

  /** Where the bytes of one {@link ChunkLayout#WINDOW_BYTES window} of a file are. */
  ChunkLayout layout(long inode, long window);

  /** The first windows of those of these files that exist. */
  default List<ChunkLayout> firstLayouts(List<Long> inodes) {
    return inodes.stream().map(inode -> layout(inode, 0)).toList();
  }

  /**
   * Has the watcher told of changes until the result is run. A source that cannot never catches up.
   */
  default Runnable watch(InodeWatcher watcher) {
    return () -> {};
  }

  /** Has whatever is remembered of the inode fetched again. */
  default void doubt(long inode) {}

  byte[] linkTarget(long inode);

  Optional<byte[]> xattr(long inode, Name name);

  List<Name> xattrNames(long inode);

  /** Whether permissions depend on the {@code system.posix_acl_*} attributes. */
  boolean hasAcls();

  /** The room that there is for this inode: that of the whole, or of a quota over it. */
  Usage usage(long inode);

  /**
   * Whether new contents from elsewhere always come as a new inode. What the kernel has cached of
   * an inode is then never out of date, and a block that is gone does not come back.
   */
  default boolean hasInodePerVersion() {
    return false;
  }

  /**
   * Comes before an open. Fails with {@code NO_SUCH_ENTRY} if the inode is only an earlier version
   * of its name.
   */
  default void requireCurrent(long inode) {}
}
