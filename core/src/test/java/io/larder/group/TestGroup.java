package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static io.larder.testkit.Patient.await;

import io.larder.base.Environment;
import io.larder.base.Metrics;
import io.larder.base.Sensitive;
import io.larder.buffer.BufferPool;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.Caches;
import io.larder.cache.CountingOrigin;
import io.larder.cache.Origin;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.meta.MetaUrl;
import io.larder.meta.Redis;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import org.awaitility.core.ConditionFactory;
import redis.clients.jedis.Protocol;

/**
 * Members and clients in this process, over real sockets and a real Redis. All share one origin.
 */
final class TestGroup implements AutoCloseable {
  static final String VOLUME = "volume-uuid";

  final String url;
  final Redis redis;
  final Registry registry;
  final CountingOrigin store = new CountingOrigin();

  private final Deque<AutoCloseable> opened = new ArrayDeque<>();
  private final List<Node> nodes = new ArrayList<>();
  private Options defaults = Options.NONE;

  TestGroup() {
    this(RedisServer.shared().newDatabase());
  }

  TestGroup(String url) {
    this.url = url;
    redis = keep(Redis.at(MetaUrl.parse(new Sensitive(url), Sensitive.NONE), Sensitive.NONE));
    registry = new Registry(redis, VOLUME, "gpu");
    redis.call(Protocol.Command.SET, "setting", "{\"UUID\": \"" + VOLUME + "\"}");
  }

  /** For tests that count downloads, as a busy machine would otherwise add hedges to them. */
  static TestGroup unhurried() {
    var group = new TestGroup();
    group.defaults =
        Options.parse(Settings.MOUNT, List.of("group-hedge-delay=10s", "group-timeout=20s"));
    return group;
  }

  static ConditionFactory eventually() {
    return await().pollInterval(Duration.ofMillis(50));
  }

  static List<BlockKey> keys(String name, int count, int lengthBytes) {
    return IntStream.range(0, count)
        .mapToObj(number -> BlockKey.of(name + number, lengthBytes))
        .toList();
  }

  static Member seatAt(String id, int port) {
    return new Member(id, "127.0.0.1", port, 1, 1, "", "", 600_000, "", "0a");
  }

  <T extends AutoCloseable> T keep(T resource) {
    opened.push(resource);
    return resource;
  }

  Node member(String id, String... options) {
    return start(id, List.of(Machine.scratch("member")), true, options);
  }

  /** It has no cache of its own. */
  Node client(String... options) {
    return start("", List.of(), false, options);
  }

  Node start(String id, List<Path> disks, boolean isDedicated, String... options) {
    var node =
        keep(
            new Node(
                id,
                disks,
                isDedicated,
                defaults.overriddenBy(Options.parse(Settings.MOUNT, List.of(options)))));
    nodes.add(node);
    refresh();
    return node;
  }

  /** Spares a test the wait for the next poll. */
  void refresh() {
    nodes.stream()
        .filter(node -> !node.isClosed)
        .forEach(node -> node.client.view.refresh(registry));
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

  /** One process's worth. */
  final class Node implements AutoCloseable {
    final String id;
    final List<Path> disks;
    final Metrics metrics = new Metrics();
    final GroupClient client;
    final BlockCache cache;
    final AtomicLong downloadedBytes = new AtomicLong();
    volatile Runnable beforeDownload = () -> {};

    private final Membership membership;
    private boolean isClosed;

    private Node(String id, List<Path> disks, boolean isDedicated, Options options) {
      this.id = id;
      this.disks = disks;
      client = new GroupClient(registry, id, options, metrics);
      var origin =
          new Origin() {
            @Override
            public void download(BlockKey key, int offset, MemorySegment into) {
              beforeDownload.run();
              store.download(key, offset, into);
              downloadedBytes.addAndGet(into.byteSize());
            }

            @Override
            public boolean readsRanges() {
              return true;
            }
          };
      cache =
          new BlockCache(
              Environment.SYSTEM,
              new BufferPool(Environment.SYSTEM, 32 << 20),
              Caches.open(disks, disks.isEmpty() ? 0 : 200 << 20, metrics),
              client,
              origin,
              4 << 20,
              options,
              metrics);
      membership =
          id.isEmpty()
              ? null
              : new Membership(
                  client,
                  new Membership.Role(
                      new InetSocketAddress(InetAddress.getLoopbackAddress(), 0),
                      null,
                      isDedicated,
                      true),
                  cache,
                  downloadedBytes::get,
                  options,
                  metrics);
    }

    void read(List<BlockKey> keys) {
      keys.forEach(key -> assertReads(cache, key));
    }

    List<BlockKey> held(List<BlockKey> keys) {
      return keys.stream().filter(cache.disk()::holds).toList();
    }

    /** Those that this member is to have, by its own ring. */
    List<BlockKey> owned(List<BlockKey> keys) {
      return keys.stream()
          .filter(key -> Ring.includes(client.view.now().ring().owners(key.id()), id))
          .toList();
    }

    @Override
    public void close() {
      if (!isClosed) {
        isClosed = true;
        Optional.ofNullable(membership).ifPresent(Membership::close);
        client.close();
        cache.close();
        cache.disk().close();
      }
    }
  }
}
