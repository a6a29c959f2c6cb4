package io.larder.fuse.protocol;

import io.larder.vfs.model.Attributes;

/**
 * A node id is the file's inode number, with two exceptions: the mount's top directory is {@link
 * FuseRequest#ROOT_NODE}, and an alias has the highest bit set, which no inode has. The kernel
 * takes an alias for another file, but programs see the real inode number.
 */
public final class NodeIds {
  private static final long ALIAS_BIT = Long.MIN_VALUE;

  private NodeIds() {}

  public static boolean isAlias(long node) {
    return (node & ALIAS_BIT) != 0;
  }

  public static long inodeOf(long node) {
    return node & ~ALIAS_BIT;
  }

  /** Returns the attributes with the alias's node id in the place of the inode. */
  public static Attributes aliased(Attributes file) {
    return file.withInode(file.inode() | ALIAS_BIT);
  }
}
