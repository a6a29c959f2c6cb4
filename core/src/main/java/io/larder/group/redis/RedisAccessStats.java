package io.larder.group.redis;

import io.larder.backend.volume.meta.redis.Superblock;
import io.larder.group.AccessStats;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.LongFunction;

/** A group's heat, kept in Redis. */
final class RedisAccessStats implements AccessStats {
  private static final Duration HALF_LIFE = Duration.ofHours(1);
  private static final LuaScript ADD = LuaScript.load(RedisAccessStats.class, "heat.lua");
  private static final LuaScript READ = LuaScript.load(RedisAccessStats.class, "heat-read.lua");

  private final RedisClient redis;
  private final List<String> keys;
  private final LongFunction<String> paths;

  RedisAccessStats(RedisClient redis, String keyPrefix, LongFunction<String> paths) {
    this.paths = paths;
    this.redis = redis;
    this.keys =
        List.of(
            keyPrefix + "heat",
            keyPrefix + "heat-last",
            keyPrefix + "heat-clock",
            Superblock.SETTINGS_KEY,
            keyPrefix + "heat-paths");
  }

  @Override
  public long add(Map<Long, Long> bytesByDirectory) {
    var arguments =
        new ArrayList<Object>(
            List.of(HALF_LIFE.toSeconds(), MAX_DIRECTORIES, REPORT_EVERY.toSeconds()));
    bytesByDirectory.forEach(
        (directory, bytes) -> arguments.addAll(List.of(directory, bytes, paths.apply(directory))));
    return redis.run(ADD, keys, arguments.toArray()).number();
  }

  @Override
  public List<Spot> hottest(int count) {
    List<RedisReply> reply = redis.run(READ, keys, count).list();
    double decay =
        Math.pow(0.5, (double) reply.getFirst().number() / (double) HALF_LIFE.toSeconds());
    return reply.get(1).list().stream()
        .map(RedisReply::list)
        .map(
            row ->
                new Spot(
                    Long.parseLong(row.get(0).text()),
                    row.get(3).text(),
                    Math.round(Double.parseDouble(row.get(1).text()) * decay),
                    Instant.ofEpochSecond(row.get(2).number())))
        .filter(spot -> spot.bytes() > 0)
        .toList();
  }
}
