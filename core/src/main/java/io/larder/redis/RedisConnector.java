package io.larder.redis;

import static java.util.Objects.requireNonNull;

import io.larder.base.Sensitive;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.function.Supplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import redis.clients.jedis.ClientSetInfoConfig;
import redis.clients.jedis.CommandArguments;
import redis.clients.jedis.Connection;
import redis.clients.jedis.DefaultJedisClientConfig;
import redis.clients.jedis.JedisClientConfig;
import redis.clients.jedis.JedisSocketFactory;
import redis.clients.jedis.Protocol.Command;
import redis.clients.jedis.exceptions.JedisAccessControlException;
import redis.clients.jedis.exceptions.JedisConnectionException;
import redis.clients.jedis.exceptions.JedisDataException;
import redis.clients.jedis.exceptions.JedisException;

/**
 * Creates connections to the server that currently holds the database. Each new connection asks the
 * Sentinels or the Cluster again, so the client cannot miss the announcement of a failover.
 */
public final class RedisConnector {
  static final Duration REPLY_TIMEOUT = Duration.ofSeconds(10);
  private static final Duration CONNECT_TIMEOUT = Duration.ofSeconds(3);
  private static final Pattern MOVED = Pattern.compile("MOVED \\d+ (.*):(\\d+)");

  /** Asking a Cluster node for this key gets a redirection to the node that holds the prefix. */
  private static final String PROBE_KEY = "setting";

  private static final String REPLICA = "/replica";
  private static final Pattern REPLICATION_ID = Pattern.compile("master_replid:(\\w+)");

  /** A connection that remembers which server it was last known to lead to. */
  private static final class ServerConnection extends Connection {
    volatile String serverId = "";

    ServerConnection(JedisSocketFactory sockets, JedisClientConfig client) {
      super(sockets, client);
    }
  }

  private final RedisUrl url;
  private final Supplier<RedisClient.Login> login;
  private final @Nullable RedisTls tls;

  /** The servers to try for a new connection. The one that answered last comes first. */
  private volatile List<RedisUrl.Server> seedServers;

  private volatile String prefix = "";
  private volatile String replicationId = "";
  private volatile String serverId = "";
  private volatile boolean hasSeenMaster;
  private volatile boolean needsMaster;

  RedisConnector(RedisUrl url, Supplier<RedisClient.Login> login) {
    this.login = login;
    this.url = url;
    this.tls = url.tls() ? new RedisTls(url.query()) : null;
    this.seedServers = url.servers();
    this.needsMaster = !url.master().isEmpty();
  }

  boolean needsMaster() {
    return needsMaster;
  }

  void requireMaster() {
    needsMaster = true;
  }

  RedisClient.Login login() {
    return login.get();
  }

  /** Returns a Cluster's prefix for all keys. It is known only after the first connection. */
  String prefix() {
    return prefix;
  }

  String replicationId() {
    return replicationId;
  }

  /**
   * Identifies the server. Unlike the replication id, it differs between a master and its replica.
   */
  String serverId() {
    return serverId;
  }

  /** Whether the connection leads to the same server as the most recently checked one. */
  boolean isCurrent(Connection connection) {
    return ((ServerConnection) connection).serverId.equals(serverId);
  }

  /** Whether the address used to lead to a master, and now leads to a replica. */
  boolean isDemoted() {
    return hasSeenMaster && serverId.endsWith(REPLICA);
  }

  /** Reads the replication id. It is empty for a user who may not call INFO. */
  String readReplicationId(Connection connection) {
    boolean isReplica = false;
    try {
      String info = ask(connection, Command.INFO, "replication").text();
      Matcher id = REPLICATION_ID.matcher(info);
      replicationId = id.find() ? id.group(1) : "";
      isReplica = info.contains("role:slave");
      hasSeenMaster |= info.contains("role:master");
    } catch (JedisAccessControlException _) {
      replicationId = "";
    } catch (JedisDataException e) {
      if (!isUnknownCommand(e)) {
        throw e;
      }
    }
    serverId = isReplica ? replicationId + REPLICA : replicationId;
    ((ServerConnection) connection).serverId = serverId;
    return replicationId;
  }

  Connection create() {
    JedisException failure = null;
    for (RedisUrl.Server seed : seedServers) {
      try {
        Connection connection =
            openVolumeServer(url.master().isEmpty() ? seed : askSentinel(seed), true);
        seedServers = Stream.concat(Stream.of(seed), seedServers.stream()).distinct().toList();
        return connection;
      } catch (JedisException e) {
        failure = e;
      }
    }
    throw requireNonNull(failure);
  }

  private RedisUrl.Server askSentinel(RedisUrl.Server sentinel) {
    try (Connection connection = open(sentinel, "", login.get().sentinelPassword())) {
      RedisReply address =
          ask(connection, Command.SENTINEL, "get-master-addr-by-name", url.master());
      if (address.isNil()) {
        throw new JedisDataException(
            "the Sentinel at " + sentinel + " knows no master '" + url.master() + "'");
      }
      return new RedisUrl.Server(
          address.list().getFirst().text(), (int) address.list().get(1).number());
    }
  }

  private Connection openVolumeServer(RedisUrl.Server server, boolean mayRedirect) {
    RedisClient.Login credentials = login.get();
    Connection connection = open(server, credentials.user(), credentials.password());
    try {
      if (url.master().isEmpty() && isClusterNode(connection)) {
        prefix = "{" + url.database() + "}";
        ask(connection, Command.EXISTS, prefix + PROBE_KEY);
      } else if (url.master().isEmpty() && url.servers().size() > 1) {
        throw new JedisDataException(
            server + " is no part of a Cluster; for Sentinels, write MASTER,HOST:PORT,…");
      } else if (url.database() != 0) {
        connection.select(url.database());
      }
      if (!url.master().isEmpty()
          && !ask(connection, Command.ROLE).list().getFirst().text().equals("master")) {
        throw new JedisConnectionException(server + ", which a Sentinel named, is not the master");
      }
      readReplicationId(connection);
      return connection;
    } catch (JedisException e) {
      connection.close();
      Matcher moved = MOVED.matcher(String.valueOf(e.getMessage()));
      if (!mayRedirect || !moved.matches()) {
        throw e;
      }
      String host = moved.group(1).isEmpty() ? server.host() : moved.group(1);
      return openVolumeServer(new RedisUrl.Server(host, Integer.parseInt(moved.group(2))), false);
    }
  }

  /** Also remembers a Cluster's other nodes, because the node in the URL may be removed later. */
  private boolean isClusterNode(Connection connection) {
    RedisReply slots;
    try {
      slots = ask(connection, Command.CLUSTER, "SLOTS");
    } catch (JedisDataException e) {
      String message = String.valueOf(e.getMessage());
      if (message.contains("cluster support disabled")
          || message.startsWith("NOPERM")
          || message.contains("not allowed")
          || isUnknownCommand(e)) {
        return false;
      }
      throw e;
    }
    Stream<RedisUrl.Server> nodes =
        slots.list().stream()
            .flatMap(range -> range.list().stream().skip(2))
            .map(RedisReply::list)
            .filter(node -> !node.getFirst().isNil() && !node.getFirst().text().isEmpty())
            .map(node -> new RedisUrl.Server(node.getFirst().text(), (int) node.get(1).number()));
    seedServers = Stream.concat(url.servers().stream(), nodes).distinct().toList();
    return true;
  }

  private static boolean isUnknownCommand(JedisDataException failure) {
    return String.valueOf(failure.getMessage())
        .toLowerCase(Locale.ROOT)
        .contains("unknown command");
  }

  public static RedisReply ask(Connection connection, Command command, Object... arguments) {
    return new RedisReply(
        connection.executeCommand(new CommandArguments(command).addObjects(arguments)));
  }

  private Connection open(RedisUrl.Server server, String user, Sensitive password) {
    var client =
        DefaultJedisClientConfig.builder()
            .serverDefaultProtocol()
            .socketTimeoutMillis((int) REPLY_TIMEOUT.toMillis())
            .clientSetInfoConfig(ClientSetInfoConfig.DISABLED);
    if (!password.isEmpty()) {
      client.password(password.reveal()).user(user.isEmpty() ? null : user);
    }
    return new ServerConnection(() -> connect(server), client.build());
  }

  private Socket connect(RedisUrl.Server server) {
    IOException failure = null;
    try {
      for (InetAddress address : InetAddress.getAllByName(server.host())) {
        var socket = new BoundedSocket();
        try {
          socket.setTcpNoDelay(true);
          socket.setKeepAlive(true);
          socket.connect(
              new InetSocketAddress(address, server.port()), (int) CONNECT_TIMEOUT.toMillis());
          socket.setSoTimeout((int) REPLY_TIMEOUT.toMillis());
          return tls == null ? socket : tls.secure(socket, server);
        } catch (IOException e) {
          socket.close();
          failure = e;
        }
      }
    } catch (IOException e) {
      failure = e;
    }
    throw new JedisConnectionException(failure);
  }

  static void disconnect(Connection connection) {
    try {
      connection.disconnect();
    } catch (JedisException _) {
      // The connection was already broken, and its socket is closed all the same.
    }
  }
}
