package io.larder.backend.volume.meta.redis;

import io.larder.redis.LuaScript;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import java.nio.ByteBuffer;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import redis.clients.jedis.Protocol.Command;

/** A session's {@code flock} and POSIX locks. No call waits for a lock. */
public final class LockChanges {
  private static final LuaScript FLOCK = Changes.script("flock", "locks");
  private static final LuaScript RANGE = Changes.script("range-lock", "locks");
  private static final Pattern KEY = Pattern.compile(".*(lock[fp])(\\d+)");

  private final Changes changes;

  public LockChanges(Changes changes) {
    this.changes = changes;
  }

  /** What the keys of this kind begin with. */
  static String keyOf(LockKind kind) {
    return kind == LockKind.FLOCK ? "lockf" : "lockp";
  }

  /**
   * Refused if the session believes that it {@code holds} a lock of this kind on the file, and does
   * not.
   */
  public LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds) {
    return outcomeOf(
        changes.run(
            FLOCK, null, inode, nameOf(owner), type.name().substring(0, 1), Changes.flag(holds)));
  }

  /** As {@link #flock}, for a range. */
  public LockOutcome lock(long inode, long owner, FileLock lock, boolean holds) {
    return outcomeOf(
        changes.run(
            RANGE,
            null,
            inode,
            nameOf(owner),
            recordOf(lock),
            Changes.flag(false),
            Changes.flag(holds)));
  }

  private static LockOutcome outcomeOf(List<RedisReply> reply) {
    return new LockOutcome(reply.getFirst().number() == 1, reply.get(1).number() == 1);
  }

  private static byte[] recordOf(FileLock lock) {
    return ByteBuffer.allocate(24)
        .putInt(lock.type().number())
        .putInt(lock.pid())
        .putLong(lock.first())
        .putLong(lock.last())
        .array();
  }

  /** A lock that would be in the way. */
  public Optional<FileLock> test(long inode, long owner, FileLock lock) {
    List<RedisReply> reply =
        changes.run(
            RANGE,
            null,
            inode,
            nameOf(owner),
            recordOf(lock),
            Changes.flag(true),
            Changes.flag(false));
    if (outcomeOf(reply).granted()) {
      return Optional.empty();
    }
    ByteBuffer held = ByteBuffer.wrap(reply.get(3).bytes());
    return Optional.of(
        new FileLock(
            held.getInt(0) == 0 ? FileLock.Type.READ : FileLock.Type.WRITE,
            held.getLong(8),
            held.getLong(16),
            isOurs(reply.get(2).text()) ? held.getInt(4) : 0));
  }

  /** The files on which this session has locks of this kind. */
  public Set<Long> lockedFiles(LockKind kind) {
    return changes.redis().call(Command.SMEMBERS, "locked" + changes.session()).list().stream()
        .map(key -> KEY.matcher(key.text()))
        .filter(key -> key.matches() && key.group(1).equals(keyOf(kind)))
        .map(key -> Long.parseLong(key.group(2)))
        .collect(Collectors.toSet());
  }

  /** The owners, in this session, of a file's locks of this kind. */
  public List<Long> owners(long inode, LockKind kind) {
    return changes.redis().call(Command.HKEYS, keyOf(kind) + inode).list().stream()
        .map(RedisReply::text)
        .filter(this::isOurs)
        .map(field -> HexFormat.fromHexDigitsToLong(field.substring(field.indexOf('_') + 1)))
        .toList();
  }

  /** Changes whenever Redis may have gone back in time. */
  public String history() {
    return changes.redis().history();
  }

  private boolean isOurs(String field) {
    return field.startsWith(changes.session() + "_");
  }

  private static String nameOf(long owner) {
    return HexFormat.of().withUpperCase().toHexDigits(owner);
  }
}
