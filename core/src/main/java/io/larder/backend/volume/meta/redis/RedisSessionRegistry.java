package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.meta.SessionRegistry;
import io.larder.base.Json;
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

/** Reads the sessions from a sorted set of lease expiry times and a hash of descriptions. */
final class RedisSessionRegistry implements SessionRegistry {
  private final RedisClient redis;

  RedisSessionRegistry(RedisClient redis) {
    this.redis = redis;
  }

  @Override
  public long countLive() {
    return redis
        .call(Command.ZCOUNT, RedisKeys.SESSIONS, "(" + redis.time().getEpochSecond(), "+inf")
        .number();
  }

  @Override
  public SortedMap<Long, Info> live() {
    Set<Long> numbers =
        redis
            .call(
                Command.ZRANGEBYSCORE,
                RedisKeys.SESSIONS,
                "(" + redis.time().getEpochSecond(),
                "+inf")
            .list()
            .stream()
            .map(RedisReply::number)
            .collect(Collectors.toSet());
    var sessions = new TreeMap<Long, Info>();
    redis.scanHash(
        RedisKeys.SESSION_INFOS,
        (number, info) -> {
          if (numbers.contains(number.number())) {
            sessions.put(
                number.number(),
                Json.read(info.text(), Info.class, "the session " + number.number()));
          }
        });
    return sessions;
  }

  @Override
  public Duration longestLease() {
    List<RedisReply> last =
        redis.call(Command.ZRANGE, RedisKeys.SESSIONS, -1, -1, "WITHSCORES").list();
    var longest =
        new AtomicLong(
            last.isEmpty()
                ? 0
                : (long) Double.parseDouble(last.get(1).text()) - redis.time().getEpochSecond());
    redis.scanHash(
        RedisKeys.SESSION_INFOS,
        (number, info) ->
            longest.accumulateAndGet(
                Json.read(info.text(), Info.class, "the session " + number.number()).leaseSeconds(),
                Math::max));
    return Duration.ofSeconds(Math.max(0, longest.get()));
  }
}
