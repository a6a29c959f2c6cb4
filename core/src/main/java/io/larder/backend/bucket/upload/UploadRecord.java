package io.larder.backend.bucket.upload;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.function.Consumer;

/**
 * The record of one pending upload in the inode table. Background work may outlast the upload, and
 * the tag keeps it from changing the file's next one.
 */
record UploadRecord(InodeMapper inodes, long inode, String tag) {
  /** Returns the file, or fails with {@code NO_SUCH_ENTRY} if this upload has ended. */
  BucketInode node() {
    return requireCurrent(inodes.get(inode));
  }

  private BucketInode requireCurrent(BucketInode node) {
    if (node.pendingUpload() == null || !node.pending().tag().equals(tag)) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "the upload of " + node.key() + " has ended");
    }
    return node;
  }

  /** Changes the pending upload, and returns the file. */
  BucketInode update(Consumer<PendingUpload.Builder> change) {
    return inodes.update(
        inode, node -> node.withPendingUpload(requireCurrent(node).pending().with(change)));
  }
}
