package io.larder.backend.volume.dump;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.vfs.model.Name;

/**
 * Receives the parts of a dump from {@link DumpReader}, in the order in which the dump has them.
 */
interface DumpVisitor {
  void settings(VolumeSettings dumped);

  void counters(DumpFormat.Counters dumped);

  /** Receives the limits of a directory's quota. */
  void limit(long directory, DumpFormat.Limits limits);

  /** Begins the root or the trash. {@code inode} says which, whatever number {@code attr} has. */
  Node top(long inode, DumpFormat.Attr attr);

  /** Receives the parts of one entry. */
  interface Node {
    /** If this is false, only {@link #end} is called. */
    boolean wantsContents();

    void setTarget(byte[] target);

    void addXattr(DumpFormat.Xattr xattr);

    void setAccessAcl(Acl acl);

    void setDefaultAcl(Acl acl);

    void addChunk(DumpFormat.Chunk chunk);

    Node child(Name name, DumpFormat.Attr attr);

    void end();
  }
}
