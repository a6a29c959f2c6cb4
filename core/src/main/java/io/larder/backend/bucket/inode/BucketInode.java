package io.larder.backend.bucket.inode;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.ObjectKeys;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.listing.ListingEntry;
import java.time.Instant;
import org.jspecify.annotations.Nullable;

/**
 * The object or directory that an inode number stands for. {@link InodeCodec} stores it in shared
 * memory, where a successor reads it.
 *
 * @param etag empty for a directory, and for a file that was never published
 * @param aliasInode the inode that lookups of this version return instead; 0 if there is none
 * @param pendingUpload null unless the file has changes that are not published
 * @param posix null unless the mount has {@code posix-metadata}, and has read or set them
 */
public record BucketInode(
    long inode,
    String key,
    String etag,
    long lengthBytes,
    Instant modified,
    long aliasInode,
    State state,
    @Nullable PendingUpload pendingUpload,
    @Nullable CachedPosix posix) {

  /** Whether a path leads to the inode. A state is stored as its position, so new ones go last. */
  public enum State {
    LINKED,
    /** Larder 0.1.0 gave this to a file that was being opened for writing. It means linked. */
    RESERVED,
    /** The file was unlinked, or its upload has failed. */
    UNLINKED
  }

  /** A file's POSIX metadata, and when they were read from the bucket or set. */
  public record CachedPosix(PosixMetadata metadata, long checkedMillis) {}

  static BucketInode of(long inode, ObjectVersion version, Instant modified) {
    return new BucketInode(
        inode,
        version.key(),
        version.etag(),
        version.lengthBytes(),
        modified,
        0,
        State.LINKED,
        null,
        null);
  }

  public ObjectVersion version() {
    return new ObjectVersion(key, etag, lengthBytes);
  }

  public boolean isDirectory() {
    return InodeNumbers.isDirectory(inode);
  }

  public boolean isLinked() {
    return state != State.UNLINKED;
  }

  public PosixMetadata posixMetadata() {
    return posix == null ? PosixMetadata.NONE : posix.metadata();
  }

  /** Returns the pending upload of a file that is known to have one. */
  public PendingUpload pending() {
    return requireNonNull(pendingUpload);
  }

  public ListingEntry toListingEntry() {
    return new ListingEntry(ObjectKeys.nameOf(key), etag, lengthBytes, modified.toEpochMilli());
  }

  public BucketInode withVersion(ObjectVersion version) {
    return new BucketInode(
        inode,
        version.key(),
        version.etag(),
        version.lengthBytes(),
        modified,
        aliasInode,
        state,
        pendingUpload,
        posix);
  }

  public BucketInode withModified(Instant time) {
    return new BucketInode(
        inode, key, etag, lengthBytes, time, aliasInode, state, pendingUpload, posix);
  }

  /** Returns the inode after a change of its contents, which replaces a time that was set. */
  public BucketInode writtenAt(Instant time) {
    return withModified(time)
        .withPosix(
            posix == null
                ? null
                : new CachedPosix(posix.metadata().withModified(null), posix.checkedMillis()));
  }

  BucketInode withAlias(long other) {
    return new BucketInode(
        inode, key, etag, lengthBytes, modified, other, state, pendingUpload, posix);
  }

  public BucketInode withState(State next) {
    return new BucketInode(
        inode, key, etag, lengthBytes, modified, aliasInode, next, pendingUpload, posix);
  }

  public BucketInode withPendingUpload(@Nullable PendingUpload next) {
    return new BucketInode(inode, key, etag, lengthBytes, modified, aliasInode, state, next, posix);
  }

  public BucketInode withPosix(@Nullable CachedPosix next) {
    return new BucketInode(
        inode, key, etag, lengthBytes, modified, aliasInode, state, pendingUpload, next);
  }
}
