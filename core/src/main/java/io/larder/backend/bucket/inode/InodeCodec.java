package io.larder.backend.bucket.inode;

import static java.util.Objects.requireNonNullElse;

import io.larder.backend.bucket.ObjectVersion;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Instant;
import java.time.temporal.ChronoField;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The format of a {@link BucketInode} in shared memory. It begins with the fields that Larder 0.1.0
 * knows, which ignores the rest, so each release reads the other's records.
 */
final class InodeCodec {
  private static final List<BucketInode.State> STATES = List.of(BucketInode.State.values());
  private static final int EXTENSION_VERSION = 1;
  private static final int NANOS_PER_MILLI = 1_000_000;

  /**
   * A bit in the state of a file that Larder 0.1.0 would publish with the wrong bytes. The version
   * of the shared memory keeps such a server away, unless it has checked that already. It then
   * fails on this state.
   */
  private static final int NEEDS_EXTENSION = 0x40;

  private InodeCodec() {}

  static byte[] encode(BucketInode node) {
    var bytes = new ByteArrayOutputStream(256);
    PendingUpload pending = node.pendingUpload();
    boolean needsExtension =
        pending != null && (!pending.isStreaming() || pending.declaredBytes() > 0);
    try (var out = new DataOutputStream(bytes)) {
      out.writeUTF(node.key());
      out.writeUTF(node.etag());
      out.writeLong(node.lengthBytes());
      out.writeLong(node.modified().toEpochMilli());
      out.writeLong(node.aliasInode());
      out.writeByte(STATES.indexOf(node.state()) | (needsExtension ? NEEDS_EXTENSION : 0));
      out.writeBoolean(pending != null);
      if (pending != null) {
        out.writeUTF(pending.tag());
        out.writeLong(pending.committedBytes());
        out.writeLong(pending.keptBytes());
        out.writeLong(pending.writers().isEmpty() ? 0 : pending.writers().getLast());
        out.writeUTF(pending.uploadId());
        out.writeUTF(pending.etag());
      }
      out.writeByte(EXTENSION_VERSION);
      out.writeInt(node.modified().get(ChronoField.NANO_OF_SECOND) % NANOS_PER_MILLI);
      if (pending != null) {
        writeExtension(out, pending);
      }
      BucketInode.CachedPosix posix = node.posix();
      out.writeBoolean(posix != null);
      if (posix != null) {
        writePosix(out, posix.metadata());
        out.writeLong(posix.checkedMillis());
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return bytes.toByteArray();
  }

  static BucketInode decode(long inode, byte[] bytes) {
    try (var in = new DataInputStream(new ByteArrayInputStream(bytes))) {
      var version = new ObjectVersion(in.readUTF(), in.readUTF(), in.readLong());
      Instant modified = Instant.ofEpochMilli(in.readLong());
      long alias = in.readLong();
      BucketInode.State state = STATES.get(in.readByte() & ~NEEDS_EXTENSION);
      PendingUpload.Builder pending = in.readBoolean() ? readPending(in) : null;
      BucketInode.CachedPosix posix = null;
      if (in.read() == EXTENSION_VERSION) {
        modified = modified.plusNanos(in.readInt());
        if (pending != null) {
          readExtension(in, pending);
        }
        posix = in.readBoolean() ? new BucketInode.CachedPosix(readPosix(in), in.readLong()) : null;
      }
      return new BucketInode(
          inode,
          version.key(),
          version.etag(),
          version.lengthBytes(),
          modified,
          alias,
          state,
          pending == null ? null : pending.build(),
          posix);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static PendingUpload.Builder readPending(DataInputStream in) throws IOException {
    var pending = new PendingUpload.Builder();
    pending.tag = in.readUTF();
    pending.committedBytes = in.readLong();
    pending.keptBytes = in.readLong();
    long writer = in.readLong();
    pending.writers = writer == 0 ? List.of() : List.of(writer);
    pending.uploadId = in.readUTF();
    pending.etag = in.readUTF();
    pending.isPublishing = !pending.etag.isEmpty();
    return pending;
  }

  private static void writeExtension(DataOutputStream out, PendingUpload pending)
      throws IOException {
    out.writeLong(pending.declaredBytes());
    out.writeByte(pending.writers().size());
    for (long writer : pending.writers()) {
      out.writeLong(writer);
    }
    out.writeLong(pending.layout().firstBytes());
    out.writeInt(pending.layout().equalParts());
    out.writeInt(pending.layout().partsPerSize());
    writePosix(out, pending.uploadMetadata());
    out.writeUTF(pending.scratch());
    out.writeBoolean(pending.isStreaming());
    out.writeBoolean(pending.isPublishing());
    out.writeBoolean(pending.isExclusive());
  }

  private static void readExtension(DataInputStream in, PendingUpload.Builder pending)
      throws IOException {
    pending.declaredBytes = in.readLong();
    pending.writers = new ArrayList<>();
    for (int left = in.readByte(); left > 0; left--) {
      pending.writers.add(in.readLong());
    }
    pending.layout = new PartLayout(in.readLong(), in.readInt(), in.readInt());
    pending.uploadMetadata = readPosix(in);
    pending.scratch = in.readUTF();
    pending.isStreaming = in.readBoolean();
    pending.isPublishing = in.readBoolean();
    pending.isExclusive = in.readBoolean();
  }

  private static void writePosix(DataOutputStream out, PosixMetadata metadata) throws IOException {
    // None of these can be -1, which chown takes to mean no change.
    out.writeInt(requireNonNullElse(metadata.mode(), -1));
    out.writeInt(requireNonNullElse(metadata.uid(), -1));
    out.writeInt(requireNonNullElse(metadata.gid(), -1));
    Instant modified = metadata.modified();
    out.writeBoolean(modified != null);
    if (modified != null) {
      out.writeLong(modified.getEpochSecond());
      out.writeInt(modified.getNano());
    }
  }

  private static PosixMetadata readPosix(DataInputStream in) throws IOException {
    return new PosixMetadata(
        unlessAbsent(in.readInt()),
        unlessAbsent(in.readInt()),
        unlessAbsent(in.readInt()),
        in.readBoolean() ? Instant.ofEpochSecond(in.readLong(), in.readInt()) : null);
  }

  private static @Nullable Integer unlessAbsent(int value) {
    return value == -1 ? null : value;
  }
}
