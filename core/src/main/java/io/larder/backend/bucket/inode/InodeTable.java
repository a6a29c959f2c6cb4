package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.listing.LruMap;
import io.larder.os.shm.SharedMap;
import org.jspecify.annotations.Nullable;

/** Where {@link BucketInode}s are kept. It is bounded, and forgets those that are not used. */
public interface InodeTable {
  @Nullable BucketInode get(long inode);

  void put(BucketInode node);

  /** For a mount, whose next server must know the inodes that the kernel has. */
  static InodeTable in(SharedMap map) {
    return new InodeTable() {
      @Override
      public @Nullable BucketInode get(long inode) {
        byte[] stored = map.get(inode);
        return stored == null ? null : BucketInode.decode(inode, stored);
      }

      @Override
      public void put(BucketInode node) {
        map.put(node.inode(), node.encode());
      }
    };
  }

  static InodeTable onHeap(long maxBytes) {
    var nodes = new LruMap<BucketInode>(maxBytes, node -> 300L + node.key().length());
    return new InodeTable() {
      @Override
      public @Nullable BucketInode get(long inode) {
        return nodes.get(Long.toString(inode));
      }

      @Override
      public void put(BucketInode node) {
        nodes.put(Long.toString(node.inode()), node);
      }
    };
  }
}
