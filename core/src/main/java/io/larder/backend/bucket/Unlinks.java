package io.larder.backend.bucket;

import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.Receipts;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.backend.bucket.upload.UnlinkedFiles;
import io.larder.backend.bucket.upload.WriteContext;
import io.larder.backend.bucket.upload.WriteRequests;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.RequestId;
import org.jspecify.annotations.Nullable;

/** The steps by which a name loses its file or directory. The caller holds the name's lock. */
final class Unlinks {
  private static final String STEP = "unlinked";

  private final BucketMetadataReader metadata;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final WriteRequests writes;
  private final UnlinkedFiles files;

  Unlinks(WriteContext context, UnlinkedFiles files) {
    this.metadata = context.metadata();
    this.listings = context.listings();
    this.inodes = context.inodes();
    this.writes = context.writes();
    this.files = files;
  }

  /** Returns whether an earlier server had begun {@link #replace} for this request. */
  boolean hasBegun(@Nullable RequestId id) {
    return inodes.receipts().get(id, STEP).isPresent();
  }

  /**
   * Makes a request that deletes or replaces the object at a key, and unlinks the file that was
   * there. If the request fails, the file keeps its name.
   */
  void replace(@Nullable RequestId id, String key, Runnable request) {
    Receipts.Receipt old =
        inodes
            .receipts()
            .get(id, STEP)
            .orElseGet(
                () ->
                    metadata
                        .findByKey(key)
                        .filter(node -> !node.isDirectory())
                        .map(Receipts.Receipt::of)
                        .orElse(Receipts.Receipt.EMPTY));
    inodes.receipts().put(id, STEP, old);
    boolean hasFile = old.inode() != 0 && inodes.find(old.inode()).isPresent();
    if (hasFile) {
      files.beginUnlink(old.inode());
    }
    try {
      request.run();
    } catch (LarderException e) {
      listings.invalidate(key);
      if (hasFile) {
        files.undoUnlink(old.inode());
      }
      throw e;
    }
    if (hasFile) {
      files.finishUnlink(old.inode());
    }
  }

  /** Fails if the bucket has an object at this key now, whatever is cached. */
  void requireAbsent(String key) {
    if (writes.exists(key)) {
      listings.invalidate(key);
      throw new LarderException(Reason.EXISTS, key + " exists");
    }
  }

  /** Fails unless the directory is empty now, whatever is cached. */
  void requireEmpty(String directory) {
    if (!inodes.pendingUnder(directory).isEmpty()
        || listings.hasKeysUnder(directory, writes.retryPolicy())) {
      listings.invalidateDirectory(directory);
      throw new LarderException(Reason.NOT_EMPTY, directory + " is not empty");
    }
  }

  /**
   * Records that a name is gone, and keeps its directory visible. One without a marker object would
   * vanish with its last key, but the program that emptied it may still use it.
   */
  void recordRemoval(String key) {
    listings.record(key, null);
    String directory = ObjectKeys.directoryOf(key);
    if (!directory.equals(inodes.rootKey())) {
      listings.record(directory, ListingEntry.directory(ObjectKeys.nameOf(directory)));
    }
  }
}
