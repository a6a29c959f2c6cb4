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
 * What an inode stands for.
 *
 * @param etag empty for a directory, and for a file that was never published
 * @param shownAs the inode that has taken this version's name; 0 if there is none
 */
public record BucketInode(
    long inode,
    String key,
    String etag,
    long lengthBytes,
    long modifiedMillis,
    long shownAs,
    State state,
    @Nullable Draft draft) {
  private static final List<State> STATES = List.of(State.values());

  /** Stored by position, so new ones go last. */
  public enum State {
    NAMED,
    /** It was made for an open for writing that the kernel is about to repeat. */
    AWAITED,
    /** It was unlinked, or its draft has failed. */
    NAMELESS
  }

  /**
   * A file's next contents, on their way to the bucket.
   *
   * @param mark this draft's alone
   * @param uploadId empty until a multipart upload has begun
   * @param etag empty until the bucket has the whole object
   */
  public record Draft(
      String mark,
      long committedBytes,
      long keptBytes,
      long process,
      String uploadId,
      String etag) {
    public static Draft of(long committedBytes, long keptBytes) {
      return new Draft(Hashing.randomHex(16), committedBytes, keptBytes, 0, "", "");
    }

    public Draft committedUpTo(long end) {
      return new Draft(mark, Math.max(end, committedBytes), keptBytes, process, uploadId, etag);
    }

    public Draft withProcess(long writer) {
      return new Draft(mark, committedBytes, keptBytes, writer, uploadId, etag);
    }

    public Draft withUploadId(String id) {
      return new Draft(mark, committedBytes, keptBytes, process, id, etag);
    }

    public Draft withEtag(String stored) {
      return new Draft(mark, committedBytes, keptBytes, process, uploadId, stored);
    }
  }

  public ObjectVersion version() {
    return new ObjectVersion(key, etag, lengthBytes);
  }

  public ListingEntry item() {
    return new ListingEntry(ObjectKeys.nameOf(key), etag, lengthBytes, modifiedMillis);
  }

  public BucketInode holding(ObjectVersion version, long newModifiedMillis) {
    return new BucketInode(
        inode,
        version.key(),
        version.etag(),
        version.lengthBytes(),
        newModifiedMillis,
        shownAs,
        state,
        draft);
  }

  BucketInode withShownAs(long other) {
    return new BucketInode(inode, key, etag, lengthBytes, modifiedMillis, other, state, draft);
  }

  public BucketInode withState(State next) {
    return new BucketInode(inode, key, etag, lengthBytes, modifiedMillis, shownAs, next, draft);
  }

  public BucketInode withDraft(@Nullable Draft next) {
    return new BucketInode(inode, key, etag, lengthBytes, modifiedMillis, shownAs, state, next);
  }

  byte[] encode() {
    var bytes = new ByteArrayOutputStream(128);
    try (var out = new DataOutputStream(bytes)) {
      out.writeUTF(key);
      out.writeUTF(etag);
      out.writeLong(lengthBytes);
      out.writeLong(modifiedMillis);
      out.writeLong(shownAs);
      out.writeByte(STATES.indexOf(state));
      out.writeBoolean(draft != null);
      if (draft != null) {
        out.writeUTF(draft.mark());
        out.writeLong(draft.committedBytes());
        out.writeLong(draft.keptBytes());
        out.writeLong(draft.process());
        out.writeUTF(draft.uploadId());
        out.writeUTF(draft.etag());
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
              ? new Draft(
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
