package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNullElse;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.base.LarderException;
import io.larder.config.Units;
import io.larder.vfs.spi.ObjectWriter;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps a file usable after it has lost its name and its object, for as long as it is open. */
public final class UnlinkedFiles {
  private static final Logger LOG = LoggerFactory.getLogger(UnlinkedFiles.class);

  /** An open file that loses its name is kept in a scratch file, unless it is larger than this. */
  private static final long MAX_KEPT_UNLINKED_BYTES = 256 * Units.MIB;

  private final InodeMapper inodes;
  private final ActiveUploads active;
  private final CacheUpdater cacheUpdater;
  private final Supplier<ObjectWriter.OpenFileAccess> openFiles;

  UnlinkedFiles(
      InodeMapper inodes,
      ActiveUploads active,
      CacheUpdater cacheUpdater,
      Supplier<ObjectWriter.OpenFileAccess> openFiles) {
    this.inodes = inodes;
    this.active = active;
    this.cacheUpdater = cacheUpdater;
    this.openFiles = openFiles;
  }

  /**
   * Takes the name from a file whose object is about to be deleted or replaced. If the file is
   * open, its bytes are kept in a scratch file, as far as they fit. {@link #finishUnlink} or {@link
   * #undoUnlink} must follow.
   */
  public void beginUnlink(long inode) {
    PendingUpload before = inodes.get(inode).pendingUpload();
    if (before != null && before.isPublishing()) {
      // Otherwise its last request could arrive after the deletion.
      openFiles.get().publish(inode);
    }
    // An open that this does not see finds that the file has no name.
    BucketInode node =
        inodes.update(inode, current -> current.withState(BucketInode.State.UNLINKED));
    if (openFiles.get().isOpen(inode) && node.lengthBytes() <= MAX_KEPT_UNLINKED_BYTES) {
      PendingUpload unchanged = active.newUpload(node.lengthBytes(), /* isExclusive= */ false);
      keepStoredBytes(
          inodes.update(
              inode,
              current ->
                  current.withPendingUpload(
                      requireNonNullElse(current.pendingUpload(), unchanged))));
    }
  }

  private void keepStoredBytes(BucketInode node) {
    long uncommittedEnd = openFiles.get().uncommittedEnd(node.inode());
    PendingUpload pending = inodes.get(node.inode()).pending();
    // A stream that has been written to has the bytes after the last full block already.
    boolean hasStreamed =
        pending.isStreaming()
            && Math.max(uncommittedEnd, pending.committedBytes()) >= pending.keptBytes();
    if (pending.isStreaming() && !hasStreamed && !pending.writers().isEmpty()) {
      // As in PendingUploads.prepareChange, which cannot tell this stream from one that has those
      // bytes.
      active.stopStreaming(node.inode());
    }
    try {
      active
          .of(node)
          .contents()
          .load(
              node,
              0,
              hasStreamed ? active.fullBlocksOf(pending.keptBytes()) : pending.keptBytes());
    } catch (LarderException e) {
      LOG.warn("{} is open, and cannot be read once it is deleted: {}", node.key(), e.getMessage());
    }
  }

  public void finishUnlink(long inode) {
    BucketInode node = inodes.get(inode);
    if (node.pendingUpload() != null) {
      active.of(node).upload().abortParts(node);
    }
    cacheUpdater.drop(node.version());
    openFiles.get().invalidate(inode);
    if (!openFiles.get().keepUnlinked(inode)) {
      discard(inode);
    }
  }

  /** Gives the file its name back, because its object could not be deleted or replaced. */
  public void undoUnlink(long inode) {
    BucketInode unlinked = inodes.get(inode);
    if (unlinked.pendingUpload() != null && hasNoChanges(unlinked)) {
      active.replaceUpload(inode, node -> node.withPendingUpload(null));
    }
    inodes.install(inode, node -> node.withState(BucketInode.State.LINKED));
    openFiles.get().invalidate(inode);
  }

  /** Returns whether the pending upload only keeps the bytes of an object for its readers. */
  private static boolean hasNoChanges(BucketInode node) {
    PendingUpload pending = node.pending();
    return !node.etag().isEmpty()
        && pending.isStreaming()
        && pending.writers().isEmpty()
        && pending.keptBytes() == node.lengthBytes()
        && pending.lengthBytes() == node.lengthBytes();
  }

  /** Frees what an unlinked file held, after its last close. */
  public void discard(long inode) {
    if (inodes.find(inode).filter(node -> !node.isLinked()).isPresent()) {
      active.replaceUpload(inode, node -> node.withPendingUpload(null));
    }
  }
}
