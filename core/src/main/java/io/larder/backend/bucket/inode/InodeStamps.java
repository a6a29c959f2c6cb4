package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.listing.DirectoryStamps;
import java.time.Instant;
import java.util.function.UnaryOperator;

/**
 * Keeps each directory's stamp in its inode. The digest takes the place of the alias, which only
 * files have, so the record has the layout that every release reads.
 */
public final class InodeStamps implements DirectoryStamps {
  private final InodeMapper inodes;

  public InodeStamps(InodeMapper inodes) {
    this.inodes = inodes;
  }

  private static Stamp stampOf(BucketInode node) {
    return new Stamp(node.modified().toEpochMilli(), node.aliasInode());
  }

  @Override
  public Stamp get(String directory) {
    return stampOf(inodes.directories().at(directory));
  }

  @Override
  public void update(String directory, UnaryOperator<Stamp> change) {
    inodes
        .directories()
        .updateStamp(
            directory,
            node -> {
              Stamp next = change.apply(stampOf(node));
              return node.withModified(Instant.ofEpochMilli(next.changedMillis()))
                  .withAlias(next.digest());
            });
  }

  @Override
  public boolean isPending(String key) {
    return inodes.pendingAt(key).isPresent();
  }
}
