package io.larder.meta;

import io.larder.base.Backoff;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.function.Function;
import redis.clients.jedis.ClientSetInfoConfig;
import redis.clients.jedis.CommandArguments;
import redis.clients.jedis.Connection;
import redis.clients.jedis.ConnectionPool;
import redis.clients.jedis.ConnectionPoolConfig;
import redis.clients.jedis.DefaultJedisClientConfig;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.Protocol.Command;
import redis.clients.jedis.exceptions.JedisDataException;
import redis.clients.jedis.exceptions.JedisException;
import redis.clients.jedis.exceptions.JedisNoScriptException;

/**
 * Pooled connections to one Redis database. A call that loses its connection is sent again, so only
 * calls that are safe to repeat belong here. Keys and arguments are bytes, strings or numbers.
 */
public final class Redis implements AutoCloseable {
  private static final int MAX_CONNECTIONS = 32;
  private static final Duration CONNECT_TIMEOUT = Duration.ofSeconds(3);
  private static final Duration REPLY_TIMEOUT = Duration.ofSeconds(10);
  private static final Set<String> PASSING_ERRORS =
      Set.of("LOADING", "BUSY", "MASTERDOWN", "TRYAGAIN");

  private final MetaUrl url;
  private final ConnectionPool pool;
  private final int retries;

  private Redis(MetaUrl url, ConnectionPool pool, int retries) {
    this.url = url;
    this.pool = pool;
    this.retries = retries;
  }

  /** Connects at the first call, and repeats a call only once: see {@link #withRetries}. */
  public static Redis at(MetaUrl url) {
    var client =
        DefaultJedisClientConfig.builder()
            .serverDefaultProtocol()
            .connectionTimeoutMillis((int) CONNECT_TIMEOUT.toMillis())
            .socketTimeoutMillis((int) REPLY_TIMEOUT.toMillis())
            .clientSetInfoConfig(ClientSetInfoConfig.DISABLED)
            .database(url.database());
    if (!url.password().isEmpty()) {
      client.password(url.password().reveal()).user(url.user().isEmpty() ? null : url.user());
    }
    var limits = new ConnectionPoolConfig();
    limits.setMaxTotal(MAX_CONNECTIONS);
    limits.setMaxIdle(MAX_CONNECTIONS);
    limits.setMaxWait(REPLY_TIMEOUT);
    limits.setJmxEnabled(false);
    limits.setTestWhileIdle(false);
    return new Redis(
        url,
        new ConnectionPool(new HostAndPort(url.host(), url.port()), client.build(), limits),
        1);
  }

  /** A view of the same connections that rides out a longer outage. */
  public Redis withRetries(int retries) {
    return new Redis(url, pool, retries);
  }

  public MetaUrl url() {
    return url;
  }

  public Reply call(Command command, Object... arguments) {
    return repeat(connection -> connection.executeCommand(encode(command, arguments)));
  }

  /** Runs a script, sending its text only if the server does not know it. */
  public Reply run(Script script, List<String> keys, Object... arguments) {
    return repeat(
        connection -> {
          try {
            return connection.executeCommand(
                encode(Command.EVALSHA, script.digest(), keys.size(), keys.toArray(), arguments));
          } catch (JedisNoScriptException e) {
            return connection.executeCommand(
                encode(Command.EVAL, script.source(), keys.size(), keys.toArray(), arguments));
          }
        });
  }

  private static CommandArguments encode(Command command, Object... arguments) {
    var encoded = new CommandArguments(command);
    for (Object argument : arguments) {
      if (argument instanceof Object[] several) {
        encoded.addObjects(several);
      } else {
        encoded.add(argument);
      }
    }
    return encoded;
  }

  private Reply repeat(Function<Connection, Object> call) {
    var backoff = new Backoff(retries);
    while (true) {
      try (Connection connection = pool.getResource()) {
        return new Reply(call.apply(connection));
      } catch (JedisDataException e) {
        if (!PASSING_ERRORS.contains(codeOf(e))) {
          throw refusal(e);
        }
        backoff.pauseOrThrow(refusal(e));
      } catch (JedisException e) {
        pool.clear(); // The idle connections have most likely gone the same way.
        backoff.pauseOrThrow(
            new LarderException(
                Reason.METADATA_UNAVAILABLE,
                "cannot reach Redis at " + url + ": " + LarderException.describe(e),
                e));
      }
    }
  }

  private static String codeOf(JedisDataException failure) {
    return String.valueOf(failure.getMessage()).split(" ", 2)[0];
  }

  private LarderException refusal(JedisDataException failure) {
    String server = "Redis at " + url;
    String said = LarderException.describe(failure);
    String code = codeOf(failure);
    if (code.equals("WRONGPASS") || said.contains("invalid password")) {
      return new LarderException(
          Reason.METADATA_DENIED, server + " refused the user name or password");
    } else if (code.equals("NOAUTH")) {
      return new LarderException(
          Reason.METADATA_DENIED, server + " needs a password, and none was given");
    } else if (said.contains("without any password configured")) {
      return new LarderException(
          Reason.METADATA_DENIED, server + " has no password, but one was given");
    } else if (code.equals("MOVED")
        || code.equals("CLUSTERDOWN")
        || code.equals("CROSSSLOT")
        || said.contains("cluster mode")) {
      return LarderException.unsupported(
          server + " is part of a Redis Cluster, which is not supported");
    } else if (said.contains("DB index")) {
      return LarderException.invalid(server + " has no database " + url.database());
    }
    if (!url.password().isEmpty()) {
      said = said.replace(url.password().reveal(), "****"); // "Unknown command" repeats arguments.
    }
    boolean denied =
        code.equals("NOPERM")
            || said.contains("READONLY")
            || said.contains("can't run this command")
            || said.contains("can't access");
    return new LarderException(
        denied ? Reason.METADATA_DENIED : Reason.METADATA_UNAVAILABLE,
        server + " answered: " + said);
  }

  @Override
  public void close() {
    pool.close();
  }
}
