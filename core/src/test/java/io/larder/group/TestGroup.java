package io.larder.group;

import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.CountingOrigin;
import io.larder.config.Options;
import io.larder.coordination.redis.RedisRegistry;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisUrl;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import java.net.InetAddress;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.stream.IntStream;
import redis.clients.jedis.Protocol;

/**
 * Runs members and clients in the test's process, over real sockets and a real Redis. They all
 * share one in-memory object store.
 */
public final class TestGroup implements AutoCloseable {
  public static final String VOLUME = "volume-uuid";

  /**
   * Long enough that a busy machine cannot make a read late. Tests of timing use {@link
   * SimulatedGroup} instead.
   */
  private static final Options LONG_TIMEOUTS =
      GroupNode.options("group-hedge-delay=30s", "group-timeout=60s");

  public final String url;
  public final RedisClient redis;
  public final Registry registry;
  final CountingOrigin store = new CountingOrigin();

  private final Deque<AutoCloseable> opened = new ArrayDeque<>();
  private final List<GroupNode> nodes = new ArrayList<>();

  public TestGroup() {
    this(RedisServer.shared().newDatabase());
  }

  TestGroup(String url) {
    this.url = url;
    redis =
        closeLater(
            RedisClient.at(RedisUrl.parse(new Sensitive(url), Sensitive.NONE), Sensitive.NONE));
    registry = new RedisRegistry(redis, VOLUME, "gpu");
    redis.call(Protocol.Command.SET, "setting", "{\"UUID\": \"" + VOLUME + "\"}");
  }

  static List<BlockKey> keys(String name, int count, int lengthBytes) {
    return IntStream.range(0, count)
        .mapToObj(number -> BlockKey.of(name + number, lengthBytes))
        .toList();
  }

  public static Member memberAt(String id, int port) {
    return new Member(id, "127.0.0.1", port, 1, 1, "", "", 600_000, "", "0a");
  }

  <T extends AutoCloseable> T closeLater(T resource) {
    opened.push(resource);
    return resource;
  }

  public GroupNode member(String id, String... options) {
    return start(id, List.of(Machine.scratch("member")), true, options);
  }

  /** Starts a client that has no cache of its own. */
  GroupNode client(String... options) {
    return start("", List.of(), false, options);
  }

  GroupNode start(String id, List<Path> disks, boolean isDedicated, String... options) {
    var node =
        closeLater(
            new GroupNode(
                Environment.SYSTEM,
                new GroupNode.Spec(
                    id, disks, isDedicated, LONG_TIMEOUTS.overriddenBy(GroupNode.options(options))),
                new GroupNode.Dependencies(
                    Network.TCP, InetAddress.getLoopbackAddress(), registry, store)));
    nodes.add(node);
    refresh();
    return node;
  }

  /**
   * Makes every process poll the registry now, so that the test need not wait for the next poll.
   */
  void refresh() {
    nodes.stream()
        .filter(node -> !node.isClosed())
        .forEach(node -> node.client.tracker().refresh(registry));
  }

  MemberStatus statusOf(String id) {
    return registry.members().stream()
        .filter(member -> member.id().equals(id))
        .findFirst()
        .orElseThrow();
  }

  @Override
  public void close() {
    for (AutoCloseable resource : opened) {
      try {
        resource.close();
      } catch (Exception e) {
        throw new IllegalStateException(e);
      }
    }
  }
}
