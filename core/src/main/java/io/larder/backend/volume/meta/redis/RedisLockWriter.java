package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.meta.LockWriter;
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

/**
 * Keeps a session's locks in one hash for each file and kind of lock, with a field for each owner.
 */
final class RedisLockWriter implements LockWriter {
  private static final LuaScript FLOCK = ScriptRunner.script("flock", "locks");
  private static final LuaScript RANGE = ScriptRunner.script("range-lock", "locks");
  private static final Pattern KEY = Pattern.compile(".*(lock[fp])(\\d+)");

  private final ScriptRunner scripts;

  RedisLockWriter(ScriptRunner scripts) {
    this.scripts = scripts;
  }

  @Override
  public LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds) {
    return outcomeOf(
        scripts.run(
            FLOCK,
            null,
            inode,
            nameOf(owner),
            type.name().substring(0, 1),
            ScriptRunner.flag(holds)));
  }

  @Override
  public LockOutcome lock(long inode, long owner, FileLock lock, boolean holds) {
    return outcomeOf(
        scripts.run(
            RANGE,
            null,
            inode,
            nameOf(owner),
            recordOf(lock),
            ScriptRunner.flag(false),
            ScriptRunner.flag(holds)));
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

  @Override
  public Optional<FileLock> test(long inode, long owner, FileLock lock) {
    List<RedisReply> reply =
        scripts.run(
            RANGE,
            null,
            inode,
            nameOf(owner),
            recordOf(lock),
            ScriptRunner.flag(true),
            ScriptRunner.flag(false));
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

  @Override
  public Set<Long> lockedFiles(LockKind kind) {
    return scripts
        .redis()
        .call(Command.SMEMBERS, RedisKeys.lockedKeys(scripts.session()))
        .list()
        .stream()
        .map(key -> KEY.matcher(key.text()))
        .filter(key -> key.matches() && key.group(1).equals(RedisKeys.lockPrefix(kind)))
        .map(key -> Long.parseLong(key.group(2)))
        .collect(Collectors.toSet());
  }

  @Override
  public List<Long> owners(long inode, LockKind kind) {
    return scripts.redis().call(Command.HKEYS, RedisKeys.lockPrefix(kind) + inode).list().stream()
        .map(RedisReply::text)
        .filter(this::isOurs)
        .map(field -> HexFormat.fromHexDigitsToLong(field.substring(field.indexOf('_') + 1)))
        .toList();
  }

  @Override
  public String replicationId() {
    return scripts.redis().replicationId();
  }

  private boolean isOurs(String field) {
    return field.startsWith(scripts.session() + "_");
  }

  private static String nameOf(long owner) {
    return HexFormat.of().withUpperCase().toHexDigits(owner);
  }
}
