package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.vfs.model.RequestId;
import java.time.Instant;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Records how far a request has come. If the server dies, its successor gets the same request, and
 * can skip the steps that were taken. Receipts lie in an inode table, which evicts them in time.
 */
public final class Receipts {
  /** What a step has found or made. The inode is 0 if there is none. */
  public record Receipt(long inode, ObjectVersion version) {
    public static final Receipt EMPTY = new Receipt(0, new ObjectVersion("", "", 0));

    public static Receipt of(BucketInode node) {
      return new Receipt(node.inode(), node.version());
    }
  }

  private final InodeTable table;

  Receipts(InodeTable table) {
    this.table = table;
  }

  /** Does nothing for a request that has no id, as it is never repeated. */
  public void put(@Nullable RequestId id, String step, Receipt receipt) {
    if (id != null) {
      table.put(
          BucketInode.of(numberOf(id, step), receipt.version(), Instant.EPOCH)
              .withAlias(receipt.inode())
              .withState(BucketInode.State.UNLINKED));
    }
  }

  public Optional<Receipt> get(@Nullable RequestId id, String step) {
    return Optional.ofNullable(id == null ? null : table.get(numberOf(id, step)))
        .map(noted -> new Receipt(noted.aliasInode(), noted.version()));
  }

  private static long numberOf(RequestId id, String step) {
    String name = step.isEmpty() ? id.slot() : id.slot() + " " + step;
    return InodeNumbers.of(InodeNumbers.hashOf(id.sequence(), name), InodeNumbers.NOTE);
  }
}
