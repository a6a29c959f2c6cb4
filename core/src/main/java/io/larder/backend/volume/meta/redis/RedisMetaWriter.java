package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.CopyWriter;
import io.larder.backend.volume.meta.DataWriter;
import io.larder.backend.volume.meta.ImageWriter;
import io.larder.backend.volume.meta.JobSchedule;
import io.larder.backend.volume.meta.LockWriter;
import io.larder.backend.volume.meta.MetaWriter;
import io.larder.backend.volume.meta.SessionWriter;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.base.concurrent.Environment;
import io.larder.redis.LuaScript;
import io.larder.vfs.model.Attributes;
import java.time.Instant;
import java.util.function.Consumer;
import java.util.function.LongSupplier;
import java.util.function.UnaryOperator;
import redis.clients.jedis.Protocol.Command;

/**
 * Hands out one session's writers, which share a {@link ScriptRunner}, and does compare-and-set
 * updates.
 */
final class RedisMetaWriter implements MetaWriter {
  private static final LuaScript SWAP = ScriptRunner.script("swap");

  private final Environment env;
  private final ScriptRunner scripts;

  RedisMetaWriter(Environment env, ScriptRunner scripts) {
    this.env = env;
    this.scripts = scripts;
  }

  @Override
  public TreeWriter tree(Consumer<Attributes> directoryListener) {
    return new RedisTreeWriter(scripts, directoryListener);
  }

  @Override
  public DataWriter data(DataWriter.CommitListener listener) {
    return new RedisDataWriter(env, scripts, listener);
  }

  @Override
  public ImageWriter images() {
    return new RedisImageWriter(scripts);
  }

  @Override
  public CopyWriter copyInto(long top, boolean isImmutable, LongSupplier inodes) {
    return new RedisCopyWriter(scripts, top, isImmutable, inodes);
  }

  @Override
  public LockWriter locks() {
    return new RedisLockWriter(scripts);
  }

  @Override
  public SessionWriter sessions(DataWriter data) {
    return new RedisSessionWriter(scripts, data);
  }

  @Override
  public void updateSettings(UnaryOperator<VolumeSettings> update) {
    String stored;
    do {
      stored = scripts.redis().call(Command.GET, RedisKeys.SETTINGS).textOrEmpty();
    } while (!swap(
        RedisKeys.SETTINGS, "", stored, update.apply(VolumeSettings.parse(stored)).toJson()));
  }

  @Override
  public boolean claimJob(JobSchedule.LastRun last, Instant now) {
    return swapLastRun(last.job(), last.version(), RedisJobSchedule.encode(last.job(), now));
  }

  @Override
  public void releaseJob(JobSchedule.LastRun last, Instant claimedAt) {
    swapLastRun(last.job(), RedisJobSchedule.encode(last.job(), claimedAt), last.version());
  }

  @Override
  public boolean replaceRestoreRecord(String id, String expected, String text) {
    return swap(RedisKeys.RESTORES, id, expected, text);
  }

  private boolean swapLastRun(JobSchedule.Job job, String expected, String value) {
    return swap(RedisJobSchedule.keyOf(job), RedisJobSchedule.fieldOf(job), expected, value);
  }

  /**
   * Sets a string key, or a field of a hash if {@code field} is not empty, provided that it has the
   * expected value. An empty value stands for a missing one.
   */
  boolean swap(String key, String field, String expected, String value) {
    return scripts.run(SWAP, null, key, field, expected, value).getFirst().number() == 1;
  }
}
