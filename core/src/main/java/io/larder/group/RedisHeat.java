package io.larder.group;

import io.larder.meta.Redis;
import io.larder.meta.Reply;
import io.larder.meta.Script;
import io.larder.meta.Superblock;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.LongFunction;

/** A group's heat, kept in Redis. */
final class RedisHeat implements Heat {
  private static final Duration HALF_LIFE = Duration.ofHours(1);
  private static final Script ADD = Script.load(RedisHeat.class, "heat.lua");
  private static final Script READ = Script.load(RedisHeat.class, "heat-read.lua");

  private final Redis redis;
  private final List<String> keys;
  private final LongFunction<String> paths;

  RedisHeat(Redis redis, String keyPrefix, LongFunction<String> paths) {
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
    List<Reply> reply = redis.run(READ, keys, count).list();
    double decay =
        Math.pow(0.5, (double) reply.getFirst().number() / (double) HALF_LIFE.toSeconds());
    return reply.get(1).list().stream()
        .map(Reply::list)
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
