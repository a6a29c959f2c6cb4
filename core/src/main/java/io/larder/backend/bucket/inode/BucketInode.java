package io.larder.backend.bucket.inode;

import io.larder.backend.bucket.ObjectKeys;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.base.Hashing;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The object or directory that an inode number stands for. It is encoded into shared memory, where
 * a successor reads it.
 *
 * @param etag empty for a directory, and for a file that was never published
 * @param aliasInode the inode that lookups of this version return instead; 0 if there is none
 * @param pendingUpload null unless the file is being written
 */
public record BucketInode(
    long inode,
    String key,
    String etag,
    long lengthBytes,
    long modifiedMillis,
    long aliasInode,
    State state,
    @Nullable PendingUpload pendingUpload) {
  private static final List<State> STATES = List.of(State.values());

  /** Whether a path leads to the inode. A state is stored as its position, so new ones go last. */
  public enum State {
    LINKED,
    /** The inode was created for an open for writing, which the kernel is about to repeat on it. */
    RESERVED,
    /** The file was unlinked, or its upload has failed. */
    UNLINKED
  }

  /**
   * The next contents of a file, while they are being uploaded.
   *
   * @param tag a random id, which is also stored with the object so that a successor can tell
   *     whether the upload was completed
   * @param committedBytes how far the committed slices reach
   * @param keptBytes how much of the stored object the new contents begin with
   * @param process the last process that wrote to the file; 0 if it is unknown
   * @param uploadId empty until a multipart upload has begun
   * @param etag empty until the bucket has the whole object
   */
  public record PendingUpload(
      String tag, long committedBytes, long keptBytes, long process, String uploadId, String etag) {
    public static PendingUpload of(long committedBytes, long keptBytes) {
      return new PendingUpload(Hashing.randomHex(16), committedBytes, keptBytes, 0, "", "");
    }

    public PendingUpload committedUpTo(long end) {
      return new PendingUpload(
          tag, Math.max(end, committedBytes), keptBytes, process, uploadId, etag);
    }

    public PendingUpload withProcess(long writer) {
      return new PendingUpload(tag, committedBytes, keptBytes, writer, uploadId, etag);
    }

    public PendingUpload withUploadId(String id) {
      return new PendingUpload(tag, committedBytes, keptBytes, process, id, etag);
    }

    public PendingUpload withEtag(String stored) {
      return new PendingUpload(tag, committedBytes, keptBytes, process, uploadId, stored);
    }
  }

  public ObjectVersion version() {
    return new ObjectVersion(key, etag, lengthBytes);
  }

  public ListingEntry toListingEntry() {
    return new ListingEntry(ObjectKeys.nameOf(key), etag, lengthBytes, modifiedMillis);
  }

  public BucketInode withVersion(ObjectVersion version, long newModifiedMillis) {
    return new BucketInode(
        inode,
        version.key(),
        version.etag(),
        version.lengthBytes(),
        newModifiedMillis,
        aliasInode,
        state,
        pendingUpload);
  }

  BucketInode withAlias(long other) {
    return new BucketInode(
        inode, key, etag, lengthBytes, modifiedMillis, other, state, pendingUpload);
  }

  public BucketInode withState(State next) {
    return new BucketInode(
        inode, key, etag, lengthBytes, modifiedMillis, aliasInode, next, pendingUpload);
  }

  public BucketInode withPendingUpload(@Nullable PendingUpload next) {
    return new BucketInode(inode, key, etag, lengthBytes, modifiedMillis, aliasInode, state, next);
  }

  byte[] encode() {
    var bytes = new ByteArrayOutputStream(128);
    try (var out = new DataOutputStream(bytes)) {
      out.writeUTF(key);
      out.writeUTF(etag);
      out.writeLong(lengthBytes);
      out.writeLong(modifiedMillis);
      out.writeLong(aliasInode);
      out.writeByte(STATES.indexOf(state));
      out.writeBoolean(pendingUpload != null);
      if (pendingUpload != null) {
        out.writeUTF(pendingUpload.tag());
        out.writeLong(pendingUpload.committedBytes());
        out.writeLong(pendingUpload.keptBytes());
        out.writeLong(pendingUpload.process());
        out.writeUTF(pendingUpload.uploadId());
        out.writeUTF(pendingUpload.etag());
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return bytes.toByteArray();
  }

  static BucketInode decode(long inode, byte[] bytes) {
    try (var in = new DataInputStream(new ByteArrayInputStream(bytes))) {
      return new BucketInode(
          inode,
          in.readUTF(),
          in.readUTF(),
          in.readLong(),
          in.readLong(),
          in.readLong(),
          STATES.get(in.readByte()),
          in.readBoolean()
              ? new PendingUpload(
                  in.readUTF(),
                  in.readLong(),
                  in.readLong(),
                  in.readLong(),
                  in.readUTF(),
                  in.readUTF())
              : null);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
