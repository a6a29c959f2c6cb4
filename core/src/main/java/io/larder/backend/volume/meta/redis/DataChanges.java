package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.RetryPolicy;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import java.io.ByteArrayOutputStream;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Gatherers;
import org.jspecify.annotations.Nullable;

/** Changes to attributes and to the slices that make up files. */
public final class DataChanges {
  private static final LuaScript SETATTR =
      Changes.script("setattr", "nodes", "accounts", "acls", "slices");
  private static final LuaScript COMMIT =
      Changes.script("commit", "nodes", "accounts", "slices", "locks");
  private static final LuaScript ALLOCATE =
      Changes.script("allocate", "nodes", "accounts", "slices");
  private static final LuaScript COPY = Changes.script("copy", "nodes", "accounts", "slices");
  private static final LuaScript COMPACT = Changes.script("compact", "nodes", "slices");
  private static final LuaScript DISCARD =
      Changes.script("discard", "nodes", "accounts", "entries");
  private static final LuaScript FREE_CHUNKS = Changes.script("free-chunks", "nodes", "slices");
  private static final LuaScript FREE_RETIRED = Changes.script("free-retired", "nodes", "slices");
  private static final LuaScript FORGET_SLICES = Changes.script("forget-slices");

  /** Bounds one script's time. The caller of a short copy asks for the rest. */
  private static final long MAX_COPY_BYTES = 16L * Slice.CHUNK_BYTES;

  private static final int CHUNKS_PER_STEP = 64;

  /** Hears of the work that changes leave behind. */
  public interface Aftermath {
    /** Nothing refers to these slices any more. Their objects can go, and then their counts. */
    void freed(List<SliceRef> slices);

    void chunkGrew(long inode, long index, int records);
  }

  /** A file after a copy into it, and how much was copied. */
  public record Copied(Attributes target, long bytes) {}

  private final Environment env;
  private final Changes changes;
  private final RedisMetadata metadata;
  private final Aftermath aftermath;

  public DataChanges(Environment env, Changes changes, Aftermath aftermath) {
    this.env = env;
    this.changes = changes;
    this.metadata = new RedisMetadata(env, changes.redis());
    this.aftermath = aftermath;
  }

  public Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen) {
    return erasing(
        SETATTR,
        id,
        inode,
        Changes.flag(isOpen),
        unsigned(change.mode()),
        unsigned(change.uid()),
        unsigned(change.gid()),
        time(change.accessed()),
        time(change.modified()),
        change.lengthBytes() == null ? "" : change.lengthBytes());
  }

  private static String unsigned(@Nullable Integer value) {
    return value == null ? "" : Integer.toUnsignedString(value);
  }

  private static byte[] time(@Nullable Instant time) {
    return time == null ? new byte[0] : InodeRecord.encode(time);
  }

  public Attributes allocate(@Nullable RequestId id, long inode, Allocation range) {
    return erasing(
        ALLOCATE,
        id,
        inode,
        range.offset(),
        range.lengthBytes(),
        Changes.flag(range.keepsSize()),
        Changes.flag(range.erases()));
  }

  /** A script cannot try every chunk of a vast range, so then it is told which ones there are. */
  private Attributes erasing(
      LuaScript script, @Nullable RequestId id, long inode, Object... arguments) {
    Instant seen = null;
    String found = "";
    Backoff backoff = RetryPolicy.ofRetries(5).begin(env);
    while (true) {
      try {
        return Changes.node(run(script, id, inode, arguments, time(seen), found).getFirst());
      } catch (LarderException e) {
        if (e.reason() != Reason.UNPREPARED) {
          throw e;
        } else if (seen != null) {
          backoff.pauseOrThrow(
              new LarderException(
                  Reason.OVERLOADED,
                  "inode " + inode + " keeps changing while its chunks are listed"));
        }
        seen = metadata.attributes(inode).changed();
        found =
            metadata.storedChunks(inode).mapToObj(Long::toString).collect(Collectors.joining(" "));
      }
    }
  }

  public Attributes commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held) {
    var records = new ArrayList<Object>();
    for (UploadedSlice slice : slices) {
      records.add(slice.fileOffset() / Slice.CHUNK_BYTES);
      records.add(
          new Slice(
                  (int) (slice.fileOffset() % Slice.CHUNK_BYTES),
                  slice.sliceId(),
                  slice.lengthBytes(),
                  0,
                  slice.lengthBytes())
              .encode());
    }
    return Changes.node(
        run(
                COMMIT,
                id,
                inode,
                time(modified),
                held.stream().map(LockChanges::keyOf).collect(Collectors.joining(" ")),
                records.toArray())
            .getFirst());
  }

  public Copied copy(
      @Nullable RequestId id,
      long source,
      long sourceOffset,
      long target,
      long targetOffset,
      long bytes) {
    List<RedisReply> result =
        run(COPY, id, source, sourceOffset, target, targetOffset, Math.min(bytes, MAX_COPY_BYTES));
    return new Copied(Changes.node(result.getFirst()), result.get(1).number());
  }

  /** Returns false, having changed nothing, unless the chunk still begins with {@code old}. */
  public boolean replaceRecords(
      long inode, long index, List<Slice> old, List<Slice> kept, List<Slice> fresh) {
    return run(COMPACT, null, inode, index, joined(old), joined(kept), joined(fresh))
            .getFirst()
            .number()
        == 1;
  }

  private static byte[] joined(List<Slice> records) {
    var bytes = new ByteArrayOutputStream();
    records.forEach(slice -> bytes.writeBytes(slice.encode()));
    return bytes.toByteArray();
  }

  /** Ends a file that a session kept after its last link went, and frees its chunks. */
  public void discard(long session, long inode) {
    changes.change(DISCARD, null, session, inode).stream()
        .map(Changes::node)
        .forEach(file -> freeDeleted(inode, file.lengthBytes()));
  }

  /** Frees the chunks of a member of {@code delfiles}. */
  public void freeDeleted(long inode, long lengthBytes) {
    Iterator<List<Long>> steps =
        metadata
            .chunkIndexes(inode, lengthBytes)
            .boxed()
            .gather(Gatherers.windowFixed(CHUNKS_PER_STEP))
            .iterator();
    do {
      Object[] indexes = steps.hasNext() ? steps.next().toArray() : new Object[0];
      run(FREE_CHUNKS, null, inode, steps.hasNext() ? "" : inode + ":" + lengthBytes, indexes);
    } while (steps.hasNext());
  }

  /** Frees a chunk, unless its file exists. */
  public void freeOrphan(long inode, long index) {
    run(FREE_CHUNKS, null, inode, "", index);
  }

  /** Frees the slices of a field of {@code delSlices}. */
  public void freeRetired(String field) {
    run(FREE_RETIRED, null, field);
  }

  /** Drops counts that are 0, and if the slices' objects were {@code deleted}, those below. */
  public void forget(List<SliceRef> slices, boolean deleted) {
    changes.run(
        FORGET_SLICES, null, Changes.flag(deleted), slices.stream().map(SliceRef::field).toArray());
  }

  private List<RedisReply> run(LuaScript script, @Nullable RequestId id, Object... arguments) {
    List<RedisReply> result = changes.change(script, id, arguments);
    List<RedisReply> freed = result.get(result.size() - 2).list();
    if (!freed.isEmpty()) {
      aftermath.freed(
          freed.stream().flatMap(field -> SliceRef.ofField(field.text()).stream()).toList());
    }
    for (RedisReply reply : result.getLast().list()) {
      List<RedisReply> chunk = reply.list();
      aftermath.chunkGrew(
          chunk.get(0).number(), chunk.get(1).number(), (int) chunk.get(2).number());
    }
    return result;
  }
}
