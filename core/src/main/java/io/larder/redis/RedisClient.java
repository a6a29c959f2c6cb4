package io.larder.redis;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.metrics.WaitTimes;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Units;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import redis.clients.jedis.CommandArguments;
import redis.clients.jedis.Connection;
import redis.clients.jedis.ConnectionPool;
import redis.clients.jedis.ConnectionPoolConfig;
import redis.clients.jedis.Protocol.Command;
import redis.clients.jedis.exceptions.JedisConnectionException;
import redis.clients.jedis.exceptions.JedisDataException;
import redis.clients.jedis.exceptions.JedisException;
import redis.clients.jedis.exceptions.JedisNoScriptException;

/**
 * Pooled connections to one volume's keys. A call that loses its connection is sent again, so only
 * calls that are safe to repeat belong here. Keys are given and returned without a Cluster's
 * prefix. Arguments are bytes, strings, numbers, or arrays of those.
 */
public final class RedisClient implements AutoCloseable {
  /** Small enough that no call keeps Redis busy for more than a millisecond or two. */
  public static final int PAGE = 1000;

  private static final int MAX_CONNECTIONS = 32;

  /** A command on one key. */
  public record Call(Command command, String key, List<Object> arguments) {
    public static Call of(Command command, String key, Object... arguments) {
      return new Call(command, key, List.of(arguments));
    }
  }

  /** Who we are to the servers. It is asked for at each new connection. */
  public record Login(String user, Sensitive password, Sensitive sentinelPassword) {}

  private final RedisUrl url;
  private final RedisConnector connector;
  private final ConnectionPool pool;
  private final OutageTracker outage;
  private final RetryPolicy retryPolicy;
  private final String scope;

  private RedisClient(
      RedisUrl url,
      RedisConnector connector,
      ConnectionPool pool,
      OutageTracker outage,
      RetryPolicy retryPolicy,
      String scope) {
    this.scope = scope;
    this.url = url;
    this.connector = connector;
    this.pool = pool;
    this.outage = outage;
    this.retryPolicy = retryPolicy;
  }

  /** Connects at the first call, and repeats a call only once: see {@link #with}. */
  public static RedisClient at(RedisUrl url, Sensitive sentinelPassword) {
    return at(
        url,
        () -> new Login(url.user(), url.password(), sentinelPassword),
        new BackendHealth(Environment.SYSTEM).metadata());
  }

  public static RedisClient at(RedisUrl url, Supplier<Login> login, OutageTracker outage) {
    var limits = new ConnectionPoolConfig();
    limits.setMaxTotal(MAX_CONNECTIONS);
    limits.setMaxIdle(MAX_CONNECTIONS);
    limits.setMaxWait(RedisConnector.REPLY_TIMEOUT);
    limits.setJmxEnabled(false);
    limits.setTestWhileIdle(false);
    var connector = new RedisConnector(url, login);
    return new RedisClient(
        url,
        connector,
        new ConnectionPool(connector, limits),
        outage,
        RetryPolicy.ofRetries(1),
        "");
  }

  /** A view of the same connections that rides out a longer outage. */
  public RedisClient with(RetryPolicy policy) {
    return new RedisClient(url, connector, pool, outage, policy, scope);
  }

  /** A view of the same connections in which every key begins with this. */
  public RedisClient under(String keyPrefix) {
    return new RedisClient(url, connector, pool, outage, retryPolicy, scope + keyPrefix);
  }

  /** It is known once a connection has been made. */
  public String prefix() {
    return connector.prefix() + scope;
  }

  /** A connection of the caller's own. */
  public Connection connectAlone() {
    return connector.create();
  }

  public RedisClient withRetries(int retries) {
    return with(RetryPolicy.ofRetries(retries));
  }

  /**
   * From now on a server that takes no writes is one that has been demoted, and whose address will
   * soon lead to another.
   */
  public void requireMaster() {
    connector.requireMaster();
  }

  public RedisUrl url() {
    return url;
  }

  /**
   * The server's replication id when it was last seen, which changes at every restart and
   * promotion. It is empty if the server does not tell.
   */
  public String replicationId() {
    return connector.replicationId();
  }

  /** Changes whenever a cursor of a scan loses its meaning. */
  public String serverId() {
    return connector.serverId();
  }

  /**
   * A failover may leave connections on the demoted server, while the address leads to the new
   * master. Only a write would notice, so this is where a reader does.
   */
  public String readReplicationId() {
    String replicationId = withRetry(connector::readReplicationId);
    if (connector.isDemoted()) {
      pool.clear();
      replicationId = withRetry(connector::readReplicationId);
    }
    return replicationId;
  }

  public RedisReply call(Command command, String key, Object... arguments) {
    return withRetry(connection -> execute(connection, command, prefix() + key, arguments));
  }

  public void ping() {
    callServer(Command.PING);
  }

  /** What the server says of itself. */
  public Map<String, String> info() {
    return callServer(Command.INFO)
        .text()
        .lines()
        .map(line -> line.split(":", 2))
        .filter(field -> field.length == 2)
        .collect(Collectors.toMap(field -> field[0], field -> field[1], (first, _) -> first));
  }

  public Instant time() {
    return Instant.ofEpochSecond(callServer(Command.TIME).list().getFirst().number());
  }

  /** A command that has no key. */
  public RedisReply callServer(Command command, Object... arguments) {
    return withRetry(connection -> execute(connection, command, arguments));
  }

  public List<RedisReply> getAll(List<String> keys) {
    return keys.isEmpty()
        ? List.of()
        : withRetry(connection -> execute(connection, Command.MGET, prefixed(keys))).list();
  }

  /** Sends the calls in one round trip. They are not atomic, and all may be repeated. */
  public List<RedisReply> callAll(List<Call> calls) {
    return withRetry(
        connection -> {
          calls.forEach(
              call ->
                  connection.sendCommand(
                      encode(call.command(), prefix() + call.key(), call.arguments().toArray())));
          var replies = new ArrayList<RedisReply>(calls.size());
          for (Object reply : connection.getMany(calls.size())) {
            if (reply instanceof JedisDataException failure) {
              throw failure;
            }
            replies.add(new RedisReply(reply));
          }
          return replies;
        });
  }

  /** Runs a script, sending its text only if the server does not know it. */
  public RedisReply run(LuaScript script, List<String> keys, Object... arguments) {
    return withRetry(
        connection -> {
          try {
            return execute(
                connection,
                Command.EVALSHA,
                script.digest(),
                keys.size(),
                prefixed(keys),
                arguments);
          } catch (JedisNoScriptException e) {
            return execute(
                connection, Command.EVAL, script.source(), keys.size(), prefixed(keys), arguments);
          }
        });
  }

  /**
   * Visits, page by page, every key that matches and exists throughout. A key may come twice. A
   * cursor means nothing to another server, so a restart or failover meanwhile is a failure.
   */
  public void scanKeys(String pattern, Consumer<List<String>> visitor) {
    scan(
        cursor ->
            withRetry(
                connection ->
                    execute(
                        connection,
                        Command.SCAN,
                        cursor,
                        "MATCH",
                        prefix() + pattern,
                        "COUNT",
                        PAGE)),
        page ->
            visitor.accept(
                page.stream().map(key -> key.text().substring(prefix().length())).toList()));
  }

  /** As {@link #scanKeys}, for the fields of a hash and their values. */
  public void scanHash(String key, BiConsumer<RedisReply, RedisReply> visitor) {
    scanHash(key, PAGE, visitor);
  }

  /** The same with smaller pages, for a hash whose values are large. */
  public void scanHash(String key, int pageFields, BiConsumer<RedisReply, RedisReply> visitor) {
    scan(
        cursor -> call(Command.HSCAN, key, cursor, "COUNT", pageFields),
        page -> {
          for (int i = 0; i < page.size(); i += 2) {
            visitor.accept(page.get(i), page.get(i + 1));
          }
        });
  }

  private void scan(Function<String, RedisReply> next, Consumer<List<RedisReply>> visitor) {
    String cursor = "0";
    String began = null;
    do {
      List<RedisReply> reply = next.apply(cursor).list();
      began = requireNonNullElse(began, serverId());
      if (!began.equals(serverId())) {
        throw new LarderException(
            Reason.METADATA_UNAVAILABLE,
            "Redis at " + url + " restarted or failed over during a scan");
      }
      cursor = reply.getFirst().text();
      visitor.accept(reply.get(1).list());
    } while (!cursor.equals("0"));
  }

  /** Whether there is no key in the database, or in a Cluster, under the prefix. */
  public boolean isEmpty() {
    if (callServer(Command.DBSIZE).number() == 0) {
      return true;
    } else if (prefix().isEmpty()) {
      return false;
    }
    var found = new AtomicInteger();
    scanKeys("*", keys -> found.addAndGet(keys.size()));
    return found.get() == 0;
  }

  private Object[] prefixed(List<String> keys) {
    return keys.stream().map(key -> prefix() + key).toArray();
  }

  private static RedisReply execute(Connection connection, Command command, Object... arguments) {
    return new RedisReply(connection.executeCommand(encode(command, arguments)));
  }

  private static CommandArguments encode(Command command, Object... arguments) {
    var encoded = new CommandArguments(command);
    add(encoded, arguments);
    return encoded;
  }

  private static void add(CommandArguments encoded, Object[] arguments) {
    for (Object argument : arguments) {
      if (argument instanceof Object[] several) {
        add(encoded, several);
      } else {
        encoded.add(argument);
      }
    }
  }

  private <T> T withRetry(Function<Connection, T> call) {
    long start = System.nanoTime();
    try {
      return retryUntilAnswered(call);
    } finally {
      WaitTimes.add(WaitTimes.On.REDIS, System.nanoTime() - start);
    }
  }

  /** After any failure but an error reply, the next reply on the connection may be this call's. */
  private <T> T attempt(Function<Connection, T> call) {
    try (Connection connection = borrow()) {
      try {
        return call.apply(connection);
      } catch (JedisDataException e) {
        if (RedisErrors.isFromReplica(e) || RedisErrors.isWrongServer(e, connector.needsMaster())) {
          connection.setBroken();
        }
        throw RedisErrors.isWrongServer(e, connector.needsMaster())
            ? new JedisConnectionException(e)
            : e;
      } catch (RuntimeException | Error e) {
        connection.setBroken();
        throw e;
      }
    }
  }

  private Connection borrow() {
    Connection connection = pool.getResource();
    while (!connector.isCurrent(connection)) {
      connection.setBroken();
      connection.close();
      connection = pool.getResource();
    }
    return connection;
  }

  private <T> T retryUntilAnswered(Function<Connection, T> call) {
    OutageTracker.Call attempts = outage.begin(retryPolicy);
    boolean hasReconnected = false;
    while (true) {
      try {
        T result = attempt(call);
        attempts.answered();
        return result;
      } catch (JedisDataException e) {
        if (RedisErrors.isFromReplica(e) && !hasReconnected) {
          hasReconnected = true;
          pool.clear(); // The address may lead to the new master by now.
          continue;
        }
        LarderException failure = RedisErrors.explain(e, url, connector.login().password());
        if (!RedisErrors.mayPass(e)) {
          attempts.answered();
          throw failure;
        } else if (failure.reason() == Reason.METADATA_DENIED) {
          pool.clear(); // A connection is made with the password of its time.
        }
        attempts.pauseOrThrow(failure);
      } catch (JedisException e) {
        if (BoundedSocket.isCauseOf(e)) {
          throw new LarderException(
              Reason.TOO_LARGE,
              "a reply of Redis at "
                  + url
                  + " is over "
                  + Units.formatSize(BoundedSocket.MAX_REPLY_BYTES)
                  + ", which is more than this process has room for; give it more memory");
        }
        pool.clear(); // The idle connections have most likely gone the same way.
        attempts.pauseOrThrow(
            new LarderException(
                Reason.METADATA_UNAVAILABLE,
                "cannot reach Redis at " + url + ": " + LarderException.describe(e),
                e));
      }
    }
  }

  @Override
  public void close() {
    pool.close();
  }
}
