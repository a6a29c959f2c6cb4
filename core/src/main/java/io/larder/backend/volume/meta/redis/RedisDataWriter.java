package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.DataWriter;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.RetryPolicy;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import java.io.ByteArrayOutputStream;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import java.util.stream.Gatherers;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/** Changes attributes and slices, with one Lua script for each operation. */
final class RedisDataWriter implements DataWriter {
  private static final Logger LOG = LoggerFactory.getLogger(RedisDataWriter.class);
  private static final LuaScript SETATTR =
      ScriptRunner.script("setattr", "nodes", "accounts", "acls", "slices");
  private static final LuaScript COMMIT =
      ScriptRunner.script("commit", "nodes", "accounts", "slices", "locks");
  private static final LuaScript ALLOCATE =
      ScriptRunner.script("allocate", "nodes", "accounts", "slices");
  private static final LuaScript COPY = ScriptRunner.script("copy", "nodes", "accounts", "slices");
  private static final LuaScript COMPACT = ScriptRunner.script("compact", "nodes", "slices");
  private static final LuaScript DISCARD =
      ScriptRunner.script("discard", "nodes", "accounts", "entries");
  private static final LuaScript FREE_CHUNKS =
      ScriptRunner.script("free-chunks", "nodes", "slices");
  private static final LuaScript FREE_DELAYED =
      ScriptRunner.script("free-delayed", "nodes", "slices");
  private static final LuaScript PURGE =
      ScriptRunner.script("purge", "nodes", "accounts", "entries", "slices", "copies");
  private static final LuaScript FORGET_SLICES = ScriptRunner.script("forget-slices");

  /** Limits how long one copy blocks Redis. The caller of a short copy asks for the rest. */
  private static final long MAX_COPY_BYTES = 16L * Slice.CHUNK_BYTES;

  private static final int CHUNKS_PER_STEP = 64;

  private final Environment env;
  private final ScriptRunner scripts;
  private final MetaReader metadata;
  private final CommitListener listener;

  RedisDataWriter(Environment env, ScriptRunner scripts, CommitListener listener) {
    this.env = env;
    this.scripts = scripts;
    this.metadata = new RedisMetaReader(scripts.redis());
    this.listener = listener;
  }

  @Override
  public Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen) {
    return runErasing(
        SETATTR,
        id,
        inode,
        ScriptRunner.flag(isOpen),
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

  @Override
  public Attributes allocate(@Nullable RequestId id, long inode, Allocation range) {
    return runErasing(
        ALLOCATE,
        id,
        inode,
        range.offset(),
        range.lengthBytes(),
        ScriptRunner.flag(range.keepsSize()),
        ScriptRunner.flag(range.erases()));
  }

  /**
   * Runs a script that may erase a range of a file. A script cannot try every chunk of a huge
   * range, so it then asks for a scan, and is run again with the list of stored chunks.
   */
  private Attributes runErasing(
      LuaScript script, @Nullable RequestId id, long inode, Object... arguments) {
    Instant seen = null;
    String found = "";
    Backoff backoff = RetryPolicy.ofRetries(5).begin(env);
    while (true) {
      if (scripts.tryChange(script, id, inode, arguments, time(seen), found)
          instanceof ScriptRunner.Outcome.Applied(var result)) {
        notifyListener(result);
        return ScriptRunner.node(result.getFirst());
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

  @Override
  public Attributes commit(
      @Nullable RequestId id,
      long inode,
      List<UploadedSlice> slices,
      Instant modified,
      List<LockKind> held) {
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
    return ScriptRunner.node(
        run(
                COMMIT,
                id,
                inode,
                time(modified),
                held.stream().map(RedisKeys::lockPrefix).collect(Collectors.joining(" ")),
                records.toArray())
            .getFirst());
  }

  @Override
  public CopyResult copy(
      @Nullable RequestId id,
      long source,
      long sourceOffset,
      long target,
      long targetOffset,
      long bytes) {
    List<RedisReply> result =
        run(COPY, id, source, sourceOffset, target, targetOffset, Math.min(bytes, MAX_COPY_BYTES));
    return new CopyResult(ScriptRunner.node(result.getFirst()), result.get(1).number());
  }

  @Override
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

  @Override
  public void discard(long session, long inode) {
    scripts.change(DISCARD, null, session, inode).stream()
        .map(ScriptRunner::node)
        .forEach(file -> freeDeleted(inode, file.lengthBytes()));
  }

  @Override
  public void freeDeletedFiles(Instant deletedBefore) {
    List<RedisReply> files;
    int skipped = 0;
    do {
      files =
          scripts
              .redis()
              .call(
                  Command.ZRANGEBYSCORE,
                  RedisKeys.DELETED_FILES,
                  "-inf",
                  deletedBefore.getEpochSecond(),
                  "LIMIT",
                  skipped,
                  RedisClient.PAGE)
              .list();
      for (RedisReply file : files) {
        String[] parts = file.text().split(":", -1);
        if (file.text().matches("\\d{1,18}:\\d{1,18}")) {
          freeDeleted(Long.parseLong(parts[0]), Long.parseLong(parts[1]));
        } else if (skipped++ == 0) {
          LOG.warn(
              "the list of deleted files has items in an old form, such as '{}'; they are left as"
                  + " they are",
              file.text());
        }
      }
    } while (files.size() == RedisClient.PAGE);
  }

  /**
   * Frees the chunks of a file in {@link RedisKeys#DELETED_FILES}, and with the last of them
   * removes it from there.
   */
  private void freeDeleted(long inode, long lengthBytes) {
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

  @Override
  public void purge(long parent, Name name, long expected, BiConsumer<Long, Name> unlink) {
    List<RedisReply> result;
    String cursors = "";
    do {
      result = run(PURGE, null, parent, name.bytes(), expected, cursors);
      cursors = result.get(1).text();
      for (RedisReply file : result.get(2).list()) {
        unlink.accept(file.list().get(0).number(), new Name(file.list().get(1).bytes()));
      }
    } while (result.getFirst().number() == 0);
  }

  @Override
  public void freeOrphan(long inode, long index) {
    run(FREE_CHUNKS, null, inode, "", index);
  }

  @Override
  public void freeDelayed(String id) {
    run(FREE_DELAYED, null, id);
  }

  @Override
  public void forget(List<SliceRef> slices, boolean deleted) {
    scripts.run(
        FORGET_SLICES,
        null,
        ScriptRunner.flag(deleted),
        slices.stream().map(RedisValues::fieldOf).toArray());
  }

  private List<RedisReply> run(LuaScript script, @Nullable RequestId id, Object... arguments) {
    List<RedisReply> result = scripts.change(script, id, arguments);
    notifyListener(result);
    return result;
  }

  /** A result of these scripts ends with the freed slices and the chunks that have changed. */
  private void notifyListener(List<RedisReply> result) {
    List<RedisReply> freed = result.get(result.size() - 2).list();
    if (!freed.isEmpty()) {
      listener.freed(
          freed.stream()
              .flatMap(field -> RedisValues.sliceOfField(field.text()).stream())
              .toList());
    }
    for (RedisReply reply : result.getLast().list()) {
      List<RedisReply> chunk = reply.list();
      listener.chunkGrew(chunk.get(0).number(), chunk.get(1).number(), (int) chunk.get(2).number());
    }
  }
}
