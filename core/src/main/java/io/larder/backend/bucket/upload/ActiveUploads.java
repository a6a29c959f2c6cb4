package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.UnaryOperator;

/** Begins and ends pending uploads, and holds what this process keeps in memory for each. */
final class ActiveUploads {
  /** The largest object of Google Cloud and of most servers that are compatible with S3. */
  private static final long MAX_LENGTH_BYTES = 5L << 40;

  /** Parts grow only if the scratch space can hold several of the first larger ones. */
  private static final int MIN_SCRATCH_BLOCKS = 128;

  record Active(UploadRecord record, PendingContents contents, ObjectUpload upload) {}

  private final UploadContext context;
  private final InodeMapper inodes;
  private final PartLayout growing;
  private final Map<Long, Active> active = new ConcurrentHashMap<>();

  ActiveUploads(UploadContext context, InodeMapper inodes, PartLayout growing) {
    this.context = context;
    this.inodes = inodes;
    this.growing = growing;
  }

  Active of(BucketInode node) {
    synchronized (active) {
      Active known = active.get(node.inode());
      if (known == null || !known.record().tag().equals(node.pending().tag())) {
        var record = new UploadRecord(inodes, node.inode(), node.pending().tag());
        var contents = new PendingContents(context, record);
        known = new Active(record, contents, new ObjectUpload(context, record, contents));
        active.put(node.inode(), known);
      }
      return known;
    }
  }

  Active of(long inode) {
    return of(inodes.get(inode));
  }

  PendingUpload newUpload(long keptBytes, boolean isExclusive) {
    var pending = new PendingUpload.Builder();
    pending.tag = Hashing.randomHex(16);
    pending.keptBytes = keptBytes;
    pending.committedBytes = fullBlocksOf(keptBytes);
    pending.layout =
        hasRoomForLargeParts() && !context.writes().needsEqualParts()
            ? growing
            : PartLayout.equal(context.blockBytes());
    pending.isExclusive = isExclusive;
    return pending.build();
  }

  long fullBlocksOf(long lengthBytes) {
    return lengthBytes / context.blockBytes() * context.blockBytes();
  }

  private boolean hasRoomForLargeParts() {
    return context.scratch().diskLimitBytes() >= (long) MIN_SCRATCH_BLOCKS * context.blockBytes();
  }

  /** An upload whose parts cannot grow gets larger ones, if its length is known early enough. */
  void requireRoomFor(BucketInode node, long lengthBytes) {
    if (lengthBytes < 0 || lengthBytes > MAX_LENGTH_BYTES) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE, "an object holds at most " + Units.formatSize(MAX_LENGTH_BYTES));
    } else if (node.pending().layout().holds(lengthBytes)) {
      return;
    }
    // This leaves room for the file to double.
    long partBytes =
        Math.ceilDiv(2 * lengthBytes, (long) PartLayout.MAX_PARTS * context.blockBytes())
            * context.blockBytes();
    if (!hasRoomForLargeParts()) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE,
          "a file of this length needs large parts, and those need a cache disk and a scratch-size"
              + " of at least "
              + Units.formatSize((long) MIN_SCRATCH_BLOCKS * context.blockBytes()));
    }
    context.recovery().excludeOlderServers();
    if (!of(node).upload().changeLayout(PartLayout.equal(partBytes))) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE,
          "its upload began with parts of one size, and can have no more of them; set the file's"
              + " length before writing it");
    }
  }

  void stopStreaming(long inode) {
    context.recovery().excludeOlderServers();
    var _ = of(inode).record().update(next -> next.isStreaming = false);
  }

  /**
   * Makes a change that ends the file's pending upload, if it has one, and frees what that held.
   */
  void replaceUpload(long inode, UnaryOperator<BucketInode> change) {
    var before = new AtomicReference<BucketInode>();
    Active ended = inodes.get(inode).pendingUpload() == null ? null : of(inode);
    inodes.update(
        inode,
        node -> {
          before.set(node);
          return change.apply(node);
        });
    if (ended != null) {
      active.remove(inode, ended);
      ended.upload().abortParts(requireNonNull(before.get()));
      ended.contents().deleteScratch();
    }
  }

  /** Forgets an upload that was published. */
  void remove(long inode) {
    active.remove(inode);
  }
}
