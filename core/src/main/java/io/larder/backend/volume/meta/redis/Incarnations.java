package io.larder.backend.volume.meta.redis;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/**
 * Names the slices of a volume so that no name is ever given to different bytes, although Redis may
 * hand out a slice id again.
 *
 * <p>That happens in two ways. Loading a dump lowers the counters; a dump omits our keys, so the
 * volume gets a new <em>generation</em>. And a restart or a failover may go back to an older state,
 * with our keys in it. That state has a mark, below which every id had been handed out already, and
 * the server's replication id of the time. When that id differs, a new <em>epoch</em> begins: ids
 * above the mark get a new name. All older blocks stay cached.
 */
public final class Incarnations {
  public static final String GENERATION_KEY = "larder:v1:generation";
  static final String CURRENT_KEY = "larder:v1:epoch";
  private static final String ALL_KEY = "larder:v1:epochs";
  private static final Logger LOG = LoggerFactory.getLogger(Incarnations.class);
  private static final LuaScript CHECK = LuaScript.load(Incarnations.class, "epoch.lua");
  private static final LuaScript RESERVE = LuaScript.load(Incarnations.class, "reserve.lua");

  /** A counter that hands out numbers. */
  public enum Counter {
    INODE("nextinode"),
    SLICE("nextchunk"),
    SESSION("nextsession");

    private final String key;

    Counter(String key) {
      this.key = key;
    }

    public String key() {
      return key;
    }
  }

  /** What Redis holds of the current epoch, read together with something else. Empty if nothing. */
  public record Stamp(String generation, String epoch, String history) {
    /** From the reply to {@code GET generation} and to {@code HMGET epoch name history}. */
    static Stamp of(RedisReply generation, RedisReply epoch) {
      return new Stamp(
          generation.textOrEmpty(),
          epoch.list().getFirst().textOrEmpty(),
          epoch.list().get(1).textOrEmpty());
    }
  }

  /** The names in force. {@code byMark} gives those of the ids above each mark. */
  public record Names(Stamp stamp, String history, NavigableMap<Long, String> byMark) {
    public String of(long sliceId) {
      return requireNonNull(byMark.lowerEntry(sliceId)).getValue();
    }
  }

  private final RedisClient redis;
  private final VolumeSettings settings;
  private volatile @Nullable Names names;

  /** Why the names are only this process's, if they are. */
  private volatile @Nullable LarderException refusal;

  public Incarnations(RedisClient redis, VolumeSettings settings) {
    this.redis = redis;
    this.settings = settings;
  }

  /**
   * The names for slices that were read together with this stamp; null if they must be read again.
   */
  public @Nullable Names namesFor(Stamp seen) {
    Names known = names;
    if (known == null || !known.stamp().equals(seen) || !known.history().equals(redis.history())) {
      known = check();
    }
    return known.stamp().equals(seen) ? known : null;
  }

  /** The names as they were last seen. */
  public Names known() {
    Names known = names;
    return known != null && known.history().equals(redis.history()) ? known : check();
  }

  /** Begins an epoch if the server is another than it was, and otherwise moves the mark up. */
  public synchronized Names check() {
    String history = redis.currentHistory();
    if (!new Superblock(redis).read().uuid().equals(settings.uuid())) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          "Redis now holds another volume than '"
              + settings.name()
              + "' as it was opened; mount it again");
    }
    Names fresh;
    try {
      fresh = record(history);
      refusal = null;
    } catch (LarderException e) {
      if (e.reason() != Reason.METADATA_DENIED && e.reason() != Reason.NO_SPACE) {
        throw e;
      }
      fresh = privateNames(history, e);
      refusal = e;
    }
    names = fresh;
    return fresh;
  }

  private Names record(String history) {
    RedisReply reply =
        redis.run(
            CHECK,
            List.of(
                Superblock.SETTINGS_KEY,
                GENERATION_KEY,
                CURRENT_KEY,
                ALL_KEY,
                Counter.SLICE.key,
                Counter.INODE.key,
                Counter.SESSION.key),
            history,
            Hashing.randomHex(8));
    if (reply.isNil()) {
      throw new Superblock(redis).notFormatted();
    }
    Stamp stamp = Stamp.of(reply.list().getFirst(), reply.list().get(1));
    return new Names(stamp, history, byMark(stamp, reply.list().get(2)));
  }

  private static NavigableMap<Long, String> byMark(Stamp stamp, RedisReply epochs) {
    var byMark = new TreeMap<>(Map.of(0L, stamp.generation()));
    epochs.fields().forEach((mark, name) -> byMark.put(Long.parseLong(mark), name.text()));
    return byMark;
  }

  /**
   * Where an epoch is due and we may not write one, the ids above the mark get a name that only
   * this process uses. Those below it have the names that they will keep in the new epoch.
   */
  private Names privateNames(String history, LarderException cause) {
    RedisReply generation = redis.call(Command.GET, GENERATION_KEY);
    RedisReply current =
        redis.call(Command.HMGET, CURRENT_KEY, "name", "history", "mark:nextchunk");
    Stamp stamp = Stamp.of(generation, current);
    Names known = names;
    if (known != null && known.stamp().equals(stamp) && known.history().equals(history)) {
      return known;
    }
    LOG.warn(
        "newly written blocks are cached for this process only, until a client that may write to"
            + " Redis has read the volume: {}",
        cause.getMessage());
    NavigableMap<Long, String> byMark = byMark(stamp, redis.call(Command.HGETALL, ALL_KEY));
    long mark = generation.isNil() ? 0 : current.list().get(2).number();
    byMark.tailMap(mark, true).clear();
    byMark.put(mark, Hashing.randomHex(8));
    return new Names(stamp, history, byMark);
  }

  /** Takes {@code count} numbers that nobody has had, in any epoch, and returns the first. */
  public long reserve(Counter counter, int count) {
    for (Names known = refusal == null ? known() : check(); ; known = check()) {
      LarderException unrecorded = refusal;
      if (unrecorded != null) {
        throw unrecorded;
      }
      List<RedisReply> reply =
          redis
              .run(RESERVE, List.of(GENERATION_KEY, CURRENT_KEY, counter.key), counter.key, count)
              .list();
      if (Stamp.of(reply.getFirst(), reply.get(1)).equals(known.stamp())
          && known.history().equals(redis.history())) {
        return reply.get(2).number() - count + 1;
      }
    }
  }
}
