package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.RequestId;
import java.time.Duration;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.Arrays;
import java.util.Deque;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Runs the scripts that change a volume: each in one round trip, atomically and exactly once. */
public final class Changes {
  public static final DateTimeFormatter TRASH_HOUR =
      DateTimeFormatter.ofPattern("uuuu-MM-dd-HH", Locale.ROOT).withZone(ZoneOffset.UTC);

  private static final List<String> KEYS = List.of(Incarnations.GENERATION_KEY);
  private static final LuaScript SWAP = script("swap");

  private final Environment env;
  private final RedisClient redis;
  private final Supplier<VolumeSettings> settings;
  private final String generation;
  private final long session;
  private final long leaseSeconds;
  private final String name = Hashing.randomHex(8);
  private final AtomicInteger lanes = new AtomicInteger();
  private final Deque<RequestId> idleLanes = new ConcurrentLinkedDeque<>();

  /** Every change is refused once the volume has another {@code generation} than this. */
  public Changes(
      Environment env,
      RedisClient redis,
      Supplier<VolumeSettings> settings,
      String generation,
      long session,
      Duration lease) {
    this.env = env;
    this.redis = redis;
    this.settings = settings;
    this.generation = generation;
    this.session = session;
    // Redis counts from the last whole second, and must not end a lease before its holder does.
    this.leaseSeconds = Math.ceilDiv(lease.toMillis(), 1000) + 1;
  }

  /** The script of this name, with the parts of {@code lib/} that it uses. */
  static LuaScript script(String name, String... uses) {
    return LuaScript.load(
        Changes.class,
        Stream.of(
                Stream.of("lib/begin"),
                Arrays.stream(uses).map(part -> "lib/" + part),
                Stream.of(name, "lib/end"))
            .flatMap(parts -> parts)
            .map(part -> part + ".lua")
            .toArray(String[]::new));
  }

  public long session() {
    return session;
  }

  public String generation() {
    return generation;
  }

  RedisClient redis() {
    return redis;
  }

  /** Without an id, the request is repeated only by this call, and takes a lane of this process. */
  List<RedisReply> run(LuaScript script, @Nullable RequestId id, Object... arguments) {
    if (id == null) {
      RequestId last = idleLanes.poll();
      var next =
          last == null
              ? new RequestId(name + "." + lanes.incrementAndGet(), 1)
              : new RequestId(last.lane(), last.sequence() + 1);
      try {
        return run(script, next, arguments);
      } finally {
        idleLanes.push(next);
      }
    }
    VolumeSettings volume = settings.get();
    Instant now = env.now();
    return redis
        .run(
            script,
            KEYS,
            generation,
            "larder:v1:request:" + id.lane(),
            id.sequence(),
            InodeRecord.encode(now),
            session,
            leaseSeconds,
            volume.hasTrash() ? TRASH_HOUR.format(now) : "",
            flag(volume.hasDirectoryStatistics()),
            volume.capacityBytes(),
            volume.inodeLimit(),
            arguments)
        .list();
  }

  /** As {@link #run}, for what a change log or a user's quota would have to record. */
  List<RedisReply> change(LuaScript script, @Nullable RequestId id, Object... arguments) {
    settings
        .get()
        .readOnlyBecause()
        .ifPresent(
            why -> {
              throw new LarderException(Reason.READ_ONLY, why);
            });
    return run(script, id, arguments);
  }

  /**
   * Sets a string, or with a {@code field} one of a hash, if it is as expected. Empty means none.
   */
  public boolean swap(String key, String field, String expected, String value) {
    return run(SWAP, null, key, field, expected, value).getFirst().number() == 1;
  }

  static int flag(boolean value) {
    return value ? 1 : 0;
  }

  /** A node in a script's result. */
  static Attributes node(RedisReply reply) {
    return InodeRecord.decode(reply.list().getFirst().number(), reply.list().get(1).bytes())
        .attributes();
  }
}
