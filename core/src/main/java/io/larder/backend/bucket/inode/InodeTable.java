package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.listing.LruMap;
import io.larder.os.shm.SharedMap;
import org.jspecify.annotations.Nullable;

/** A bounded table of {@link BucketInode}s, which evicts those that are not in use. */
public interface InodeTable {
  @Nullable BucketInode get(long inode);

  void put(BucketInode node);

  /** As {@link #put}, but evicts nothing. See {@link SharedMap#overwrite} for the price. */
  default void overwrite(BucketInode node) {
    put(node);
  }

  /**
   * Returns a table in shared memory. A mount needs that, because its next server must know the
   * inodes that the kernel holds.
   */
  static InodeTable in(SharedMap map) {
    var decoder = new InodeDecoder();
    return new InodeTable() {
      @Override
      public @Nullable BucketInode get(long inode) {
        byte[] stored = map.get(inode);
        return stored == null ? null : decoder.decode(inode, stored);
      }

      @Override
      public void put(BucketInode node) {
        map.put(node.inode(), InodeCodec.encode(node));
      }

      @Override
      public void overwrite(BucketInode node) {
        map.overwrite(node.inode(), InodeCodec.encode(node));
      }
    };
  }

  /** Returns a table on the heap, for a process that mounts nothing. */
  static InodeTable onHeap(long maxBytes) {
    var inodes = new LruMap<BucketInode>(maxBytes, node -> 300L + node.key().length());
    return new InodeTable() {
      @Override
      public @Nullable BucketInode get(long inode) {
        return inodes.get(Long.toString(inode));
      }

      @Override
      public void put(BucketInode node) {
        inodes.put(Long.toString(node.inode()), node);
      }
    };
  }
}
