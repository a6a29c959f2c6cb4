package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/** The keys that say which volume a database holds. */
public final class Superblock {
  /** The key whose presence means "formatted". No key of ours is written without it. */
  public static final String SETTINGS_KEY = "setting";

  private static final Logger LOG = LoggerFactory.getLogger(Superblock.class);
  private static final String NO_EVICTION = "noeviction";
  private static final LuaScript FORMAT = LuaScript.load(Superblock.class, "format.lua");

  private final RedisClient redis;

  public Superblock(RedisClient redis) {
    this.redis = redis;
  }

  public Optional<VolumeSettings> find() {
    RedisReply stored = redis.call(Command.GET, SETTINGS_KEY);
    return stored.isNil() ? Optional.empty() : Optional.of(VolumeSettings.parse(stored.text()));
  }

  public VolumeSettings read() {
    return find().orElseThrow(this::notFormatted);
  }

  public LarderException notFormatted() {
    return new LarderException(
        Reason.NOT_FORMATTED,
        "Redis at "
            + redis.url()
            + " holds no volume; check the database number, or run 'larder format'");
  }

  /** Refuses a database with other keys, which JuiceFS's tools would misread or delete. */
  public void requireEmpty() {
    if (!redis.isEmpty()) {
      throw notEmpty();
    }
  }

  /** Writes a new volume into an empty database, in one step. */
  public void create(VolumeSettings settings, Instant now) {
    byte[] trash =
        settings.hasTrash()
            ? InodeRecord.newTopDirectory(RedisMetadata.TRASH, 0555, now).encode()
            : new byte[0];
    List<String> keys =
        List.of(
            SETTINGS_KEY,
            "i" + RedisMetadata.ROOT,
            "i" + RedisMetadata.TRASH,
            "dirDataLength",
            "dirUsedSpace",
            "dirUsedInodes");
    if (redis
            .run(
                FORMAT,
                keys,
                settings.toJson(),
                InodeRecord.newTopDirectory(RedisMetadata.ROOT, 0777, now).encode(),
                trash)
            .number()
        == 0) {
      throw notEmpty();
    }
  }

  private LarderException notEmpty() {
    return new LarderException(
        Reason.WRONG_VOLUME,
        "Redis at " + redis.url() + " is not empty; a volume needs a database of its own");
  }

  /**
   * Has the server keep every key, or refuses one that could lose any file. A policy for keys that
   * expire costs at worst the record that a change was made, and many hosted servers have one.
   */
  public void requireNoEviction() {
    String policy = evictionPolicy();
    if (!policy.equals(NO_EVICTION)) {
      try {
        redis.callServer(Command.CONFIG, "SET", "maxmemory-policy", NO_EVICTION);
      } catch (LarderException e) {
        String risk = "Redis at " + redis.url() + " may evict keys when it is full, ";
        if (!policy.startsWith("volatile")) {
          throw new LarderException(
              Reason.UNSUPPORTED,
              risk + "which would destroy the volume; set maxmemory-policy to noeviction",
              e);
        }
        LOG.warn(
            "{}so that a change could be made twice; set maxmemory-policy to noeviction", risk);
      }
    }
  }

  /** The one that is in effect. Hosted servers may not tell. */
  private String evictionPolicy() {
    try {
      Map<String, String> info = redis.info();
      return "0".equals(info.get("maxmemory"))
          ? NO_EVICTION
          : info.getOrDefault("maxmemory_policy", NO_EVICTION);
    } catch (LarderException e) {
      return NO_EVICTION;
    }
  }

  /**
   * For keys that no volume has, as those of a bucket's groups: makes the one that admits all
   * others.
   */
  public void markOnce(String text) {
    redis.call(Command.SET, SETTINGS_KEY, text, "NX");
  }
}
