package io.larder.backend.bucket;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.Receipts;
import io.larder.backend.bucket.upload.PendingUploads;
import io.larder.backend.bucket.upload.WriteContext;
import io.larder.vfs.model.RequestId;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** The steps of a rename that concern one object. */
final class ObjectMoves {
  private static final String PUBLISHING = "publishing";

  private final WriteContext context;
  private final InodeMapper inodes;
  private final PendingUploads uploads;

  ObjectMoves(WriteContext context, PendingUploads uploads) {
    this.context = context;
    this.inodes = context.inodes();
    this.uploads = uploads;
  }

  /** Publishes the pending upload of a file that is about to be moved. */
  void publish(@Nullable RequestId id, long inode) {
    inodes.receipts().put(id, PUBLISHING, Receipts.Receipt.of(inodes.get(inode)));
    uploads.openFiles().publish(inode);
    inodes.receipts().put(id, PUBLISHING, Receipts.Receipt.EMPTY);
  }

  /** Returns the file that an earlier server was publishing for this request, if any. */
  Optional<BucketInode> unfinishedPublication(@Nullable RequestId id) {
    return inodes
        .receipts()
        .get(id, PUBLISHING)
        .filter(receipt -> receipt.inode() != 0)
        .flatMap(receipt -> inodes.find(receipt.inode()));
  }

  /** Copies an object, unless an earlier server has copied this version for the same request. */
  ObjectVersion copy(@Nullable RequestId id, ObjectVersion source, String key) {
    String step = source.etag() + " " + source.key();
    ObjectVersion copy =
        inodes
            .receipts()
            .get(id, step)
            .map(Receipts.Receipt::version)
            .orElseGet(() -> context.writes().copy(source, key));
    inodes.receipts().put(id, step, new Receipts.Receipt(0, copy));
    return copy;
  }

  /** Makes an inode and its cached blocks those of another object that has the same bytes. */
  void moveInode(long inode, ObjectVersion to) {
    inodes
        .find(inode)
        .ifPresent(
            before -> {
              context.cacheUpdater().move(before.version(), to);
              inodes.install(inode, node -> node.withVersion(to));
              uploads.openFiles().invalidate(inode);
            });
  }
}
