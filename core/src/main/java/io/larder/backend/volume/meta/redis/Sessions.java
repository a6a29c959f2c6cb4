package io.larder.backend.volume.meta.redis;

import com.google.gson.annotations.SerializedName;
import io.larder.base.Json;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Collectors;
import redis.clients.jedis.Protocol.Command;

/** The leases under which clients hold locks and unlinked files. */
public final class Sessions {
  private static final LuaScript HEARTBEAT = Changes.script("heartbeat");
  private static final LuaScript END = Changes.script("end-session");

  /** Who a session is, as {@code juicefs status} shows it. */
  public record Info(
      @SerializedName("Version") String version,
      @SerializedName("HostName") String hostName,
      @SerializedName("MountPoint") String mountPoint,
      @SerializedName("MountTime") String mountTime,
      @SerializedName("ProcessID") long processId,
      @SerializedName("LarderLeaseSeconds") long leaseSeconds) {}

  /** Whether our session was still listed, and others whose lease has run out. */
  public record Beat(boolean wasListed, List<Long> expired) {}

  private final Changes changes;
  private final DataChanges data;

  public Sessions(Changes changes, DataChanges data) {
    this.changes = changes;
    this.data = data;
  }

  /** The number of sessions whose lease has not run out. */
  public static long countLive(RedisClient redis) {
    return redis
        .call(Command.ZCOUNT, "allSessions", "(" + redis.time().getEpochSecond(), "+inf")
        .number();
  }

  /** The sessions whose lease has not run out, by their numbers. */
  public static SortedMap<Long, Info> live(RedisClient redis) {
    Set<Long> numbers =
        redis
            .call(Command.ZRANGEBYSCORE, "allSessions", "(" + redis.time().getEpochSecond(), "+inf")
            .list()
            .stream()
            .map(RedisReply::number)
            .collect(Collectors.toSet());
    var sessions = new TreeMap<Long, Info>();
    redis.scanHash(
        "sessionInfos",
        (number, info) -> {
          if (numbers.contains(number.number())) {
            sessions.put(
                number.number(),
                Json.read(info.text(), Info.class, "the session " + number.number()));
          }
        });
    return sessions;
  }

  /**
   * The longest lease of any session that is listed, even if it has run out: its client may be cut
   * off, and still be trying. Where a client does not say, what is left of its lease must do.
   */
  public static Duration longestLease(RedisClient redis) {
    List<RedisReply> last = redis.call(Command.ZRANGE, "allSessions", -1, -1, "WITHSCORES").list();
    var longest =
        new AtomicLong(
            last.isEmpty()
                ? 0
                : (long) Double.parseDouble(last.get(1).text()) - redis.time().getEpochSecond());
    redis.scanHash(
        "sessionInfos",
        (number, info) ->
            longest.accumulateAndGet(
                Json.read(info.text(), Info.class, "the session " + number.number()).leaseSeconds(),
                Math::max));
    return Duration.ofSeconds(Math.max(0, longest.get()));
  }

  public Beat beat(Info info) {
    List<RedisReply> reply = changes.run(HEARTBEAT, null, Json.write(info));
    return new Beat(
        reply.getFirst().number() == 1,
        reply.get(1).list().stream()
            .map(RedisReply::number)
            .filter(session -> session != changes.session())
            .toList());
  }

  /** The files that our session keeps although they have no link. */
  public List<Long> unlinkedFiles() {
    return changes.redis().call(Command.SMEMBERS, "session" + changes.session()).list().stream()
        .map(RedisReply::number)
        .toList();
  }

  /** Releases all that a session holds. Another's is left alone if it has renewed its lease. */
  public void end(long session) {
    List<RedisReply> step;
    do {
      step = changes.run(END, null, session);
      step.get(1).list().forEach(inode -> data.discard(session, inode.number()));
    } while (step.getFirst().number() == 1);
  }
}
