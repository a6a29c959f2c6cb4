package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.redis.RedisClient.Call;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import redis.clients.jedis.Protocol.Command;

/** Translates a {@link RecordWrite} into Redis commands. */
final class RedisRecordWrites {
  private RedisRecordWrites() {}

  /**
   * The commands of one write must be sent in the same batch. A batch may be sent twice, and they
   * are idempotent only as a whole.
   */
  static List<Call> commandsFor(RecordWrite write) {
    return switch (write) {
      case RecordWrite.SetInode(var node) ->
          set(RedisKeys.inode(node.attributes().inode()), node.encode());
      case RecordWrite.SetEntry(long directory, var name, var node) ->
          setField(RedisKeys.entries(directory), name.bytes(), node.entry());
      case RecordWrite.SetParents(long inode, var linksByParent) ->
          replaceHash(RedisKeys.parents(inode), linksByParent);
      case RecordWrite.SetLinkTarget(long inode, byte[] target) ->
          set(RedisKeys.linkTarget(inode), target);
      case RecordWrite.SetXattr(long inode, byte[] name, byte[] value) ->
          setField(RedisKeys.xattrs(inode), name, value);
      case RecordWrite.SetAcl(int id, var acl) -> setField(RedisKeys.ACLS, id, acl.encode());
      case RecordWrite.SetChunk(long inode, long index, var records) ->
          replaceList(RedisKeys.chunk(inode, index), records.stream().map(Slice::encode).toArray());
      case RecordWrite.SetReferences(var slice, long references) ->
          setField(RedisKeys.SLICE_REFERENCES, RedisValues.fieldOf(slice), references - 1);
      case RecordWrite.SetStatistics(long directory, var usage) ->
          setStatistics(directory, usage.amounts());
      case RecordWrite.SetQuotaLimits(long directory, long maxBytes, long maxInodes) ->
          setField(RedisKeys.QUOTA_LIMITS, directory, RedisValues.quotaLimits(maxBytes, maxInodes));
      case RecordWrite.SetQuotaUsedSpace(long directory, long bytes) ->
          setField(RedisKeys.QUOTA_USED_SPACE, directory, bytes);
      case RecordWrite.SetQuotaUsedInodes(long directory, long inodes) ->
          setField(RedisKeys.QUOTA_USED_INODES, directory, inodes);
      case RecordWrite.SetCounter(var counter, long value) -> set(RedisKeys.of(counter), value);
      case RecordWrite.SetRestoreRecord(var id, var text) -> setField(RedisKeys.RESTORES, id, text);
    };
  }

  private static List<Call> set(String key, Object value) {
    return List.of(Call.of(Command.SET, key, value));
  }

  private static List<Call> setField(String key, Object field, Object value) {
    return List.of(Call.of(Command.HSET, key, field, value));
  }

  private static List<Call> replaceList(String key, Object[] items) {
    return List.of(Call.of(Command.DEL, key), Call.of(Command.RPUSH, key, items));
  }

  private static List<Call> replaceHash(String key, Map<Long, Long> fields) {
    var calls = new ArrayList<>(List.of(Call.of(Command.DEL, key)));
    fields.forEach((field, value) -> calls.add(Call.of(Command.HSET, key, field, value)));
    return calls;
  }

  private static List<Call> setStatistics(long directory, List<Long> amounts) {
    return IntStream.range(0, amounts.size())
        .mapToObj(
            i ->
                Call.of(
                    Command.HSET, RedisKeys.DIRECTORY_STATISTICS.get(i), directory, amounts.get(i)))
        .toList();
  }
}
