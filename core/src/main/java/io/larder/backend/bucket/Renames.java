package io.larder.backend.bucket;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.Receipts;
import io.larder.backend.bucket.upload.PendingUploads;
import io.larder.backend.bucket.upload.WriteContext;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.vfs.model.RequestId;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * Renames files and directories. Each object is copied within the bucket, its inode is moved to the
 * copy, and the original is deleted. The caller holds the locks of both names.
 *
 * <p>A successor repeats the whole request. Receipts tell it which copies exist, and what is no
 * longer listed under the old name is done.
 */
final class Renames {
  /** The receipt of a file's copy, under the name that Larder 0.1.0 gave it. */
  private static final String COPIED = "";

  private final WriteContext context;
  private final InodeMapper inodes;
  private final Unlinks unlinks;
  private final ObjectMoves moves;
  private final DirectoryRenames directories;

  Renames(
      Environment env,
      WriteContext context,
      PendingUploads uploads,
      Unlinks unlinks,
      Options options) {
    this.context = context;
    this.inodes = context.inodes();
    this.unlinks = unlinks;
    this.moves = new ObjectMoves(context, uploads);
    this.directories = new DirectoryRenames(env, context, uploads, moves, unlinks, options);
  }

  boolean hasBegun(RequestId id) {
    return directories.hasBegun(id) || moves.unfinishedPublication(id).isPresent();
  }

  /** The keys of directories lack their last slash. */
  void rename(@Nullable RequestId id, String from, String to, boolean mayReplace) {
    if (moves.unfinishedPublication(id).filter(node -> !node.isLinked()).isPresent()) {
      // Otherwise the file's old object would take the new name.
      throw new LarderException(
          Reason.WRITES_LOST, "an earlier server of the mount could not store " + from);
    } else if (directories.hasBegun(id)
        || context.metadata().findByKey(from).filter(BucketInode::isDirectory).isPresent()) {
      directories.rename(id, from + "/", BucketMetadataWriter.requireFits(to + "/"));
    } else {
      renameFile(id, from, to, mayReplace);
    }
    context.listings().touch(ObjectKeys.directoryOf(to));
    unlinks.recordRemoval(from);
  }

  private void renameFile(@Nullable RequestId id, String from, String to, boolean mayReplace) {
    if (!mayReplace && !unlinks.hasBegun(id)) {
      unlinks.requireAbsent(to);
    }
    inodes.pendingAt(from).ifPresent(node -> moves.publish(id, node.inode()));
    Optional<Receipts.Receipt> earlier = inodes.receipts().get(id, COPIED);
    BucketInode listed = context.metadata().findByKey(from).orElse(null);
    if (listed == null && earlier.isEmpty()) {
      throw new LarderException(Reason.NO_SUCH_NAME, from + " does not exist");
    }
    long inode =
        earlier.map(Receipts.Receipt::inode).orElseGet(() -> requireNonNull(listed).inode());
    var copy = new AtomicReference<>(earlier.orElse(Receipts.Receipt.EMPTY).version());
    if (listed != null) {
      unlinks.replace(
          id,
          to,
          () -> {
            copy.set(copy(id, listed.version(), to));
            inodes
                .receipts()
                .put(id, COPIED, new Receipts.Receipt(inode, requireNonNull(copy.get())));
          });
    }
    moveFile(inode, listed == null ? null : listed.version(), from, requireNonNull(copy.get()));
  }

  private ObjectVersion copy(@Nullable RequestId id, ObjectVersion source, String to) {
    try {
      return moves.copy(id, source, to);
    } catch (LarderException e) {
      context.listings().invalidate(source.key());
      throw e.reason() == Reason.OBJECT_MISSING
          ? new LarderException(Reason.NO_SUCH_ENTRY, e.getMessage(), e)
          : e;
    }
  }

  /** {@code source} is null if an earlier server has deleted it. */
  private void moveFile(
      long inode, @Nullable ObjectVersion source, String from, ObjectVersion copy) {
    Optional<BucketInode> file = inodes.find(inode);
    file.filter(node -> node.key().equals(from)).ifPresent(_ -> moves.moveInode(inode, copy));
    // Its time is unknown if the inode was evicted.
    if (file.isPresent()) {
      context.listings().record(copy.key(), inodes.get(inode).toListingEntry());
    } else {
      context.listings().invalidate(copy.key());
    }
    if (source != null) {
      try {
        context.writes().delete(from);
      } catch (LarderException e) {
        // The kernel still knows the inode by its old name.
        file.ifPresent(_ -> moves.moveInode(inode, source));
        context.listings().invalidate(from);
        throw e;
      }
    }
  }
}
