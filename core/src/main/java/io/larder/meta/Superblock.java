package io.larder.meta;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import redis.clients.jedis.Protocol.Command;

/** The keys that say which volume a database holds. */
public final class Superblock {
  /** The key whose presence means "formatted". No key of ours is written without it. */
  public static final String SETTINGS_KEY = "setting";

  static final String GENERATION_KEY = "larder:v1:generation";

  private static final Script FORMAT = Script.load(Superblock.class, "format.lua");
  private static final Script SET_ONCE = Script.load(Superblock.class, "set-once.lua");

  private final Redis redis;

  public Superblock(Redis redis) {
    this.redis = redis;
  }

  public Optional<VolumeSettings> find() {
    Reply stored = redis.call(Command.GET, SETTINGS_KEY);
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
    if (redis.call(Command.DBSIZE).number() > 0) {
      throw notEmpty();
    }
  }

  /** Writes a new volume into an empty database, in one step. */
  public void create(VolumeSettings settings, Instant now) {
    byte[] trash = settings.hasTrash() ? InodeRecord.newTopDirectory(0555, now) : new byte[0];
    List<String> keys =
        List.of(
            SETTINGS_KEY,
            "i" + Metadata.ROOT,
            "i" + Metadata.TRASH,
            "dirDataLength",
            "dirUsedSpace",
            "dirUsedInodes");
    if (redis
            .run(FORMAT, keys, settings.toJson(), InodeRecord.newTopDirectory(0777, now), trash)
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
   * The generation, which tells apart the lives of one volume: loading a dump keeps the UUID but
   * may hand out slice ids again. A dump omits our keys, so a loaded volume gets a new one here.
   */
  public String generation() {
    return setOnce(GENERATION_KEY, Hashing.randomHex(8));
  }

  /** The value of one of our keys, which becomes {@code candidate} if it has none yet. */
  public String setOnce(String key, String candidate) {
    Reply value = redis.run(SET_ONCE, List.of(SETTINGS_KEY, key), candidate);
    if (value.isNil()) {
      throw notFormatted();
    }
    return value.text();
  }

  /** Whether the server may drop keys when it is full. Hosted servers may not tell. */
  public boolean mayEvict() {
    try {
      String memory = redis.call(Command.INFO, "memory").text();
      return memory.contains("maxmemory_policy:allkeys") && !memory.contains("maxmemory:0\r");
    } catch (LarderException e) {
      return false;
    }
  }
}
