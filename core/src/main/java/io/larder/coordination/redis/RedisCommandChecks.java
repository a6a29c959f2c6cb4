package io.larder.coordination.redis;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.doctor.BackendChecks;
import io.larder.doctor.Finding;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import redis.clients.jedis.Protocol.Command;
import redis.clients.jedis.exceptions.JedisException;

/**
 * Tries each command that Larder sends to Redis, and says what is lost without it. A managed
 * service or an ACL may refuse any of them. No key of a volume is changed.
 */
final class RedisCommandChecks {
  private static final LuaScript TRY =
      LuaScript.load(RedisCoordinator.class, "try-commands.lua").forReaders();
  private static final String ALLOW = "Allow this user those commands, on all keys.";

  /** The commands on keys, by what needs them. try-commands.lua explains their form. */
  enum Use {
    READING(
        "GET $",
        "MGET $",
        "EXISTS $",
        "HGET $ f",
        "HMGET $ f",
        "HGETALL $",
        "HKEYS $",
        "HLEN $",
        "HSCAN $ 0",
        "LRANGE $ 0 -1"),
    WRITING(
        "DEL $",
        "+SET $ v",
        "+INCR $",
        "+INCRBY $ 1",
        "PERSIST $",
        "PEXPIRE $ 1",
        "+HSET $ f v",
        "+HSETNX $ f v",
        "+HINCRBY $ f 1",
        "HDEL $ f",
        "HEXISTS $ f",
        "HVALS $",
        "+LPUSH $ v",
        "+RPUSH $ v",
        "LTRIM $ 0 0",
        "LLEN $",
        "+SADD $ v",
        "SREM $ v",
        "SISMEMBER $ v",
        "SMEMBERS $",
        "SRANDMEMBER $ 1",
        "+ZADD $ 1 v",
        "ZREM $ v",
        "ZSCORE $ v",
        "ZCOUNT $ 0 1",
        "ZRANGE $ 0 0",
        "ZRANGEBYSCORE $ 0 1"),
    GROUPS(
        "+SETNX $ v",
        "SCARD $",
        "+XADD $ * f v",
        "XRANGE $ - +",
        "XREVRANGE $ + -",
        "+ZINCRBY $ 1 v",
        "ZREVRANGE $ 0 0",
        "ZREMRANGEBYSCORE $ 0 1",
        "ZUNIONSTORE $ 1 $");

    private final String lines;

    Use(String... lines) {
      this.lines = String.join("\n", lines);
    }

    List<String> commands() {
      return lines.lines().map(line -> line.replaceFirst("\\+?(\\w+).*", "$1")).toList();
    }
  }

  /** The commands that a volume needs, and the cache groups of a bucket do not. */
  private static final Set<String> ONLY_FOR_VOLUMES =
      Set.of(
          "MGET",
          "HGETALL",
          "HLEN",
          "HSCAN",
          "LRANGE",
          "INCR",
          "INCRBY",
          "PERSIST",
          "HINCRBY",
          "HVALS",
          "LPUSH",
          "RPUSH",
          "LTRIM",
          "LLEN",
          "SRANDMEMBER",
          "ZCOUNT");

  private final RedisClient redis;
  private final boolean holdsVolume;
  private final List<Finding> findings = new ArrayList<>();

  private RedisCommandChecks(RedisClient redis, boolean holdsVolume) {
    this.redis = redis;
    this.holdsVolume = holdsVolume;
  }

  static List<Finding> of(RedisClient redis, boolean holdsVolume) {
    var checks = new RedisCommandChecks(redis, holdsVolume);
    checks.tryScripts();
    checks.tryClock();
    if (holdsVolume) {
      checks.tryScans();
      checks.tryTracking();
    }
    return Finding.orOk(
        checks.findings, RedisChecks.SUBJECT, "it allows every command that Larder needs");
  }

  private void tryScripts() {
    try {
      if (holdsVolume) {
        redis.requireVolumeScripts();
      }
      judge(refused(Use.READING), refused(Use.WRITING), refused(Use.GROUPS));
    } catch (LarderException e) {
      if (e.reason() == Reason.METADATA_DENIED) {
        problem(
            "RedisNoScripts",
            "it refuses Larder's scripts, without which nothing works: " + e.getMessage(),
            "Allow this user EVAL, EVALSHA, EVAL_RO, EVALSHA_RO and EXISTS, on all keys.");
      } else if (e.reason() == Reason.UNSUPPORTED) {
        problem(e.reason().camelCase(), e.getMessage(), "Keep the metadata in Redis or Valkey.");
      } else {
        findings.add(BackendChecks.ofFailure(RedisChecks.SUBJECT, e));
      }
    }
  }

  private List<String> refused(Use use) {
    String key = "larder:v1:doctor:" + Hashing.randomHex(8);
    List<RedisReply> errors = redis.run(TRY, List.of(key), use.lines.lines().toArray()).list();
    List<String> commands = use.commands();
    return IntStream.range(0, commands.size())
        .filter(index -> !errors.get(index).text().isEmpty())
        .mapToObj(commands::get)
        .filter(command -> holdsVolume || !ONLY_FOR_VOLUMES.contains(command))
        .toList();
  }

  private void judge(List<String> reading, List<String> writing, List<String> groups) {
    if (!reading.isEmpty()) {
      problem(
          "RedisCannotRead",
          refuses(reading) + (holdsVolume ? "reads of files fail" : "cache groups fail"),
          ALLOW);
    }
    if (writing.containsAll(List.of("DEL", "HDEL", "SREM", "ZREM"))) {
      warning(
          "RedisReadOnly",
          "it lets this user only read, or is a replica, so "
              + (holdsVolume ? "mounts are read-only and " : "")
              + "no cache server can start",
          "For those that must write, use the primary's address and a user who may write.");
      // A client of a group still reads its members.
      List<String> forClients =
          Stream.concat(writing.stream(), groups.stream())
              .filter(command -> command.matches("S(CARD|ISMEMBER|MEMBERS)|ZSCORE|[XZ].*RANGE"))
              .toList();
      if (!forClients.isEmpty()) {
        warning("RedisNoGroups", refuses(forClients) + "cache groups cannot be used", ALLOW);
      }
      return;
    }
    if (writing.contains("DEL")) {
      problem("RedisCannotWrite", refuses(List.of("DEL")) + "changes can stop halfway", ALLOW);
      return; // The commands that create a key were not tried.
    } else if (!writing.isEmpty()) {
      problem("RedisCannotWrite", refuses(writing) + "changes fail, and can stop halfway", ALLOW);
    }
    if (!groups.isEmpty()) {
      warning(
          "RedisNoGroups", refuses(groups) + "cache groups or their hot spots do not work", ALLOW);
    }
  }

  private static String refuses(List<String> commands) {
    return "it refuses " + String.join(", ", commands) + ", so ";
  }

  /** Scripts that may not read the clock lose nothing, as long as a client can read it. */
  private void tryClock() {
    if (!allows(() -> redis.callServer(Command.TIME)) && !hasTimeInInfo()) {
      warning(
          "RedisNoClock",
          "it refuses TIME, so leases and heartbeats go by each client's own clock",
          "Allow this user TIME, or keep the clocks of all clients within a second.");
    }
  }

  private boolean hasTimeInInfo() {
    try {
      return redis.info().containsKey("server_time_usec");
    } catch (LarderException _) {
      return false;
    }
  }

  private void tryScans() {
    if (!allows(() -> redis.callServer(Command.SCAN, 0, "COUNT", 1))) {
      warning("RedisNoScan", refuses(List.of("SCAN")) + "gc and fsck fail", ALLOW);
    }
    if (!allows(() -> redis.callServer(Command.DBSIZE))) {
      warning("RedisNoDbSize", refuses(List.of("DBSIZE")) + "format and load fail", ALLOW);
    }
  }

  private void tryTracking() {
    try {
      redis.openTrackingConnection("larder:v1:doctor:").close();
    } catch (JedisException e) {
      warning(
          "RedisNoTracking",
          "it refuses CLIENT TRACKING or its subscription, so it reports no changes, and"
              + " profile=training caches names and attributes only briefly",
          "Allow this user CLIENT ID, CLIENT TRACKING, SUBSCRIBE and the channel"
              + " __redis__:invalidate. Memorystore for Redis and ElastiCache Serverless cannot:"
              + " there, seal the data set, or mount one that does not change with --watch=false"
              + " --attr-cache=1h --entry-cache=1h --dir-entry-cache=1h --open-cache=1h.");
    }
  }

  private static boolean allows(Runnable call) {
    try {
      call.run();
      return true;
    } catch (LarderException _) {
      return false;
    }
  }

  private void warning(String cause, String text, String fix) {
    findings.add(Finding.warning(RedisChecks.SUBJECT, cause, text, fix));
  }

  private void problem(String cause, String text, String fix) {
    findings.add(Finding.problem(RedisChecks.SUBJECT, cause, text, fix));
  }
}
