package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.DiskCache;
import io.larder.cache.Origin;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.group.membership.Placement;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import io.larder.os.buffer.BufferPool;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;

/**
 * One process of a test group, built from the product's own block cache, group client and group
 * server.
 */
public final class GroupNode implements AutoCloseable {
  /**
   * The kind of process to start.
   *
   * @param id the member id, or empty for a client that is not a member
   * @param disks the cache directories; without any, a member caches in memory and a client does
   *     not cache
   */
  record Spec(String id, List<Path> disks, boolean isDedicated, Options options) {}

  /** The network, registry and object store that the process uses. */
  record Dependencies(Network network, InetAddress address, Registry registry, Origin store) {}

  final Environment env;
  final String id;
  final List<Path> disks;
  final Metrics metrics = new Metrics();
  final GroupClient client;
  final BlockCache cache;
  final AtomicLong downloadedBytes = new AtomicLong();
  volatile Runnable beforeDownload = () -> {};

  private final GroupServer server;
  private boolean isClosed;

  GroupNode(Environment env, Spec spec, Dependencies dependencies) {
    this.env = env;
    this.id = spec.id();
    this.disks = spec.disks();
    Options options = spec.options();
    client =
        new GroupClient(env, dependencies.network(), dependencies.registry(), id, options, metrics);
    var origin =
        new Origin() {
          @Override
          public void download(BlockKey key, int offset, MemorySegment into) {
            beforeDownload.run();
            dependencies.store().download(key, offset, into);
            downloadedBytes.addAndGet(into.byteSize());
          }

          @Override
          public boolean readsRanges() {
            return true;
          }
        };
    var disk =
        new DiskCache(
            env,
            disks,
            id.isEmpty() && disks.isEmpty() ? 0 : 200 << 20,
            100_000,
            Options.NONE.with(Settings.FREE_SPACE_RATIO, "0"),
            env::now,
            metrics);

    cache =
        new BlockCache(
            env, new BufferPool(env, 32 << 20), disk, client, origin, 4 << 20, options, metrics);
    while (!cache.exchange().hasScanned()) {
      env.sleep(Duration.ofMillis(10));
    }
    var role =
        new GroupServer.Role(
            new InetSocketAddress(dependencies.address(), 0), null, spec.isDedicated(), true);
    server =
        id.isEmpty()
            ? null
            : new GroupServer(env, client, role, cache, downloadedBytes::get, options, metrics);
  }

  static Options options(String... items) {
    return Options.parse(Settings.MOUNT, List.of(items));
  }

  void read(List<BlockKey> keys) {
    keys.forEach(key -> assertReads(cache, key));
  }

  List<BlockKey> cachedAmong(List<BlockKey> keys) {
    return keys.stream().filter(cache.disk()::contains).toList();
  }

  /** Returns the keys that this member owns, according to its own view of the group. */
  List<BlockKey> ownedAmong(List<BlockKey> keys) {
    return keys.stream()
        .filter(
            key -> Placement.includes(client.tracker().snapshot().placement().owners(key.id()), id))
        .toList();
  }

  /** Overwrites a few bytes at offset 5000 of one block on the node's disk. */
  void damageABlock() throws IOException {
    try (Stream<Path> files = Files.walk(disks.getFirst().resolve("raw"));
        FileChannel file =
            FileChannel.open(
                files.filter(Files::isRegularFile).sorted().findFirst().orElseThrow(),
                StandardOpenOption.WRITE)) {
      file.write(ByteBuffer.wrap("wrong".getBytes(UTF_8)), 5000);
    }
  }

  GroupWarmupTarget warmupTarget() {
    return new GroupWarmupTarget(env, client, null);
  }

  boolean isClosed() {
    return isClosed;
  }

  @Override
  public void close() {
    if (!isClosed) {
      isClosed = true;
      Optional.ofNullable(server).ifPresent(GroupServer::close);
      client.close();
      cache.close();
      cache.disk().close();
    }
  }
}
