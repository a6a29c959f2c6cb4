package io.larder.redis;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import redis.clients.jedis.exceptions.JedisDataException;

/** Classifies Redis's error replies, and translates them into failures that a user can act on. */
public final class RedisErrors {
  private static final Set<String> TRANSIENT_CODES =
      Set.of(
          "LOADING",
          "BUSY",
          "MASTERDOWN",
          "TRYAGAIN",
          "CLUSTERDOWN",
          "NOREPLICAS",
          "MOVED",
          "ASK",
          "MISCONF",
          "WRONGPASS",
          "NOAUTH");

  /** The error by which a script refuses a change: the name of a {@link Reason}, and a message. */
  private static final Pattern REFUSAL = Pattern.compile("refused<([A-Z_]+)><([^>]*)>");

  private RedisErrors() {}

  /**
   * Whether a retry may succeed. That includes a refused password, because it may be in the middle
   * of a rotation.
   */
  public static boolean isTransient(JedisDataException failure) {
    return TRANSIENT_CODES.contains(codeOf(failure))
        || String.valueOf(failure.getMessage())
            .matches("(?s).*(-NOREPLICAS|-MISCONF|invalid password|max number of clients).*");
  }

  /** Whether the volume's master is now another server, which a new connection would find. */
  static boolean isWrongServer(JedisDataException failure, boolean needsMaster) {
    return codeOf(failure).equals("MOVED") || (needsMaster && isFromReplica(failure));
  }

  static boolean isFromReplica(JedisDataException failure) {
    return String.valueOf(failure.getMessage()).contains("READONLY");
  }

  private static String codeOf(JedisDataException failure) {
    return String.valueOf(failure.getMessage()).split(" ", 2)[0];
  }

  static LarderException explain(JedisDataException failure, RedisUrl url, Sensitive password) {
    String server = "Redis at " + url;
    String message = LarderException.describe(failure);
    String code = codeOf(failure);
    Matcher refusal = REFUSAL.matcher(message);
    if (refusal.find()) {
      return new LarderException(Reason.valueOf(refusal.group(1)), refusal.group(2));
    } else if (code.equals("WRONGPASS") || message.contains("invalid password")) {
      return new LarderException(
          Reason.METADATA_DENIED, server + " refused the user name or password");
    } else if (code.equals("NOAUTH")) {
      return new LarderException(
          Reason.METADATA_DENIED, server + " needs a password, and none was given");
    } else if (message.contains("without any password configured")) {
      return new LarderException(
          Reason.METADATA_DENIED, server + " has no password, but one was given");
    } else if (message.contains("DB index")) {
      return LarderException.invalid(server + " has no database " + url.database());
    } else if (message.contains("OOM command not allowed")) {
      return new LarderException(
          Reason.NO_SPACE, server + " is full; delete files, or raise its maxmemory");
    }
    if (!password.isEmpty()) {
      message = message.replace(password.reveal(), "****"); // "Unknown command" repeats arguments.
    }
    boolean denied =
        code.equals("NOPERM")
            || message.contains("READONLY")
            || message.contains("can't run this command")
            || message.contains("can't access")
            || message.contains("ACL failure");
    return new LarderException(
        denied ? Reason.METADATA_DENIED : Reason.METADATA_UNAVAILABLE,
        server + " answered: " + message);
  }
}
