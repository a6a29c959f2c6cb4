package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.MetaLoader;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Gatherers;
import redis.clients.jedis.Protocol.Command;

/**
 * Loads records in batches. Until the load ends, the key {@link RedisKeys#LOAD} names it and counts
 * its batches, and each batch checks that key in the same atomic step.
 *
 * <p>So a later load recognizes what a killed one has left, and starts again at once. It need not
 * know that the earlier one is dead, because that one can write nothing from then on. A database
 * that is emptied or loses a batch meanwhile never becomes a volume.
 */
final class RedisLoader implements MetaLoader {
  private static final LuaScript LOAD = LuaScript.load(RedisLoader.class, "load.lua");
  private static final String OWN_KEYS = "larder:v1:";

  /** The keys of existing buckets, which may share the database. */
  private static final String BUCKET_KEYS = OWN_KEYS + "bucket:";

  private final RedisClient redis;
  private final String replicationId;
  private final String attempt = Hashing.randomHex(8) + ":";
  private final List<RedisClient.Call> batch = new ArrayList<>();
  private long batches;

  RedisLoader(RedisClient redis) {
    this.redis = redis;
    redis.requireVolumeScripts();
    requireLoadable(redis);
    this.replicationId = redis.replicationId();
    send("", nextMarker(), List.of());
    deleteAll();
  }

  /**
   * Larder's own keys do not count, because none means anything without a volume, and a running
   * client of an earlier release may have written one since the database was emptied.
   */
  static void requireLoadable(RedisClient redis) {
    if (new RedisSettingsStore(redis).find().isPresent()) {
      throw holdsVolume(redis);
    } else if (redis.call(Command.EXISTS, RedisKeys.LOAD).number() == 0) {
      redis.scanKeys(
          "*",
          keys -> {
            for (String key : keys) {
              if (!key.startsWith(OWN_KEYS)) {
                throw new LarderException(
                    Reason.WRONG_VOLUME,
                    "Redis at "
                        + redis.url()
                        + " is not empty, as it has the key '"
                        + key
                        + "'; stop all JuiceFS clients, and empty that database or use another");
              }
            }
          });
    }
  }

  private static LarderException holdsVolume(RedisClient redis) {
    return new LarderException(
        Reason.WRONG_VOLUME,
        "Redis at " + redis.url() + " is not empty: it holds a volume, which is never overwritten");
  }

  @Override
  public void add(RecordWrite write) {
    batch.addAll(RedisRecordWrites.commandsFor(write));
    if (batch.size() >= RedisClient.PAGE) {
      flush();
    }
  }

  @Override
  public void flush() {
    send(marker(), nextMarker(), batch);
    batch.clear();
    if (hasServerChanged()) {
      throw interruption();
    }
  }

  @Override
  public void finish(VolumeSettings settings) {
    flush();
    try {
      send(
          marker(),
          "",
          List.of(RedisClient.Call.of(Command.SET, RedisKeys.SETTINGS, settings.toJson())));
    } catch (LarderException e) {
      // The script is repeated if its reply is lost, and then finds its own volume.
      if (!redis.call(Command.GET, RedisKeys.SETTINGS).textOrEmpty().equals(settings.toJson())) {
        throw e;
      }
    }
  }

  @Override
  public void abort() {
    if (redis.call(Command.GET, RedisKeys.LOAD).textOrEmpty().startsWith(attempt)) {
      deleteAll();
      send(attempt, "", List.of());
    }
  }

  private void deleteAll() {
    redis.scanKeys(
        "*",
        keys ->
            send(
                attempt,
                nextMarker(),
                keys.stream()
                    .filter(key -> !key.equals(RedisKeys.LOAD) && !key.startsWith(BUCKET_KEYS))
                    .map(key -> RedisClient.Call.of(Command.DEL, key))
                    .toList()));
  }

  private String marker() {
    return attempt + batches + ":";
  }

  private String nextMarker() {
    batches++;
    return marker();
  }

  private void send(String expectedMarker, String nextMarker, List<RedisClient.Call> calls) {
    var words = new ArrayList<Object>();
    for (RedisClient.Call call : calls) {
      // Lua passes only a few thousand arguments to a command. Only an RPUSH can have that many.
      for (List<Object> part : partsOf(call)) {
        words.addAll(List.of(2 + part.size(), call.command().name(), call.key()));
        words.addAll(part);
      }
    }
    String outcome =
        redis
            .run(
                LOAD,
                List.of(RedisKeys.LOAD, RedisKeys.SETTINGS),
                expectedMarker,
                nextMarker,
                words.toArray())
            .text();
    if (outcome.equals("formatted")) {
      throw holdsVolume(redis);
    } else if (outcome.equals("lost")) {
      throw hasServerChanged()
          ? interruption()
          : new LarderException(
              Reason.WRONG_VOLUME,
              "Redis at "
                  + redis.url()
                  + " was emptied during the load, or a later load has taken its place");
    }
  }

  private static List<List<Object>> partsOf(RedisClient.Call call) {
    return call.command() == Command.RPUSH
        ? call.arguments().stream().gather(Gatherers.windowFixed(RedisClient.PAGE)).toList()
        : List.of(call.arguments());
  }

  private boolean hasServerChanged() {
    return !replicationId.equals(redis.replicationId());
  }

  private LarderException interruption() {
    return new LarderException(
        Reason.METADATA_UNAVAILABLE,
        "Redis at "
            + redis.url()
            + " restarted or failed over, and may have lost a part; load it again");
  }
}
