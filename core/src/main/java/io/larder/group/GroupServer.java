package io.larder.group;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.CachePressure;
import io.larder.cache.DiskCache;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.PeerTls;
import io.larder.group.rebalance.Rebalancer;
import io.larder.group.rebalance.Replicator;
import io.larder.group.server.PeerServer;
import io.larder.group.server.RequestHandler;
import java.net.InetSocketAddress;
import java.util.Objects;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Serves a cache to its group, and keeps saying so in Redis until it is closed. */
public final class GroupServer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(GroupServer.class);

  /** After this many heartbeats in a row, every member that is alive has had its turn too. */
  private static final int STEADY_BEATS = 4;

  /**
   * How a process takes part.
   *
   * @param advertised where others reach it, if that is not {@code address}
   * @param isDedicated whether it has no reader of its own
   * @param mayReturn whether a later process can have its id and its blocks
   */
  public record Role(
      InetSocketAddress address,
      @Nullable InetSocketAddress advertised,
      boolean isDedicated,
      boolean mayReturn) {}

  private final Environment env;
  private final Registry registry;
  private final Role role;
  private final Member member;
  private final DiskCache disk;
  private final Supplier<CachePressure> strain;
  private final LongSupplier downloadedBytes;
  private final RequestHandler service;
  private final PeerServer server;
  private final Rebalancer migration;
  private final Replicator replication;
  private final Periodic heartbeat;
  private volatile Sensitive secret = new Sensitive(Hashing.randomHex(32));
  private int beatsInARow;
  private long lastBeatNanos;
  private boolean isFailing;

  public GroupServer(
      Environment env,
      GroupClient client,
      Role role,
      BlockCache cache,
      LongSupplier downloadedBytes,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.lastBeatNanos = env.nanoTime();
    this.registry = client.registry().withoutRetries();
    this.role = role;
    this.disk = cache.disk();
    this.strain = cache::strain;
    this.downloadedBytes = downloadedBytes;
    PeerTls tls = options.get(GroupSettings.TLS) ? PeerTls.forMember() : null;
    service = new RequestHandler(env, cache, client::memberCount, metrics);
    server =
        new PeerServer(
            env,
            client.network(),
            role.address(),
            new PeerServer.Identity(client.selfId(), registry.volume(), () -> secret, tls),
            service);
    InetSocketAddress reached =
        Objects.requireNonNullElse(
            role.advertised(), new InetSocketAddress(role.address().getAddress(), server.port()));
    // The weight is kept for as long as the process, and a disk may be slow to open.
    long capacityBytes =
        disk.capacityBytes() > 0
            ? disk.capacityBytes()
            : Math.max(1, options.get(Settings.CACHE_SIZE));
    int chosenGib = options.get(GroupSettings.WEIGHT);
    member =
        new Member(
            client.selfId(),
            reached.getAddress().getHostAddress(),
            reached.getPort(),
            chosenGib > 0 ? chosenGib : (double) capacityBytes / Units.GIB,
            options.get(GroupSettings.REPLICAS),
            options.get(GroupSettings.ZONE),
            options.get(GroupSettings.NODE),
            options.get(GroupSettings.GRACE).toMillis(),
            tls == null ? "" : tls.digest(),
            Hashing.randomHex(8));
    try {
      secret = client.registry().announce(member, MemberReport.NONE, secret, Registry.Standing.NEW);
      client.view.refresh(client.registry());
    } catch (LarderException e) {
      server.close();
      throw e;
    }
    migration = new Rebalancer(env, client, cache.exchange(), role.isDedicated(), options, metrics);
    replication = new Replicator(env, client, cache.exchange(), metrics);
    client.whenDownloaded(replication::downloaded);
    server.start();
    beat();
    heartbeat = env.every("group-heartbeat", Registry.HEARTBEAT, this::beat);
    LOG.info("serving the cache group {} as member {}", registry.group(), member);
  }

  private void beat() {
    boolean isSteady = beatsInARow >= STEADY_BEATS && isOnTime();
    try {
      secret =
          registry.announce(
              member,
              report(),
              secret,
              isSteady ? Registry.Standing.STEADY : Registry.Standing.UNSTEADY);
      beatsInARow = isOnTime() ? Math.min(STEADY_BEATS, beatsInARow + 1) : 0;
      isFailing = false;
    } catch (LarderException e) {
      if (!isFailing) {
        LOG.warn("cannot tell the cache group that this member is here: {}", e.getMessage());
      }
      isFailing = true;
      beatsInARow = 0;
    }
    lastBeatNanos = env.nanoTime();
  }

  private boolean isOnTime() {
    return env.nanoTime() - lastBeatNanos < Registry.HEARTBEAT.multipliedBy(3).toNanos();
  }

  private MemberReport report() {
    return new MemberReport(
        disk.capacityBytes(),
        disk.usedBytes(),
        disk.pinnedBytes(),
        service.hitBytes(),
        service.missBytes(),
        downloadedBytes.getAsLong(),
        disk.troubles().isEmpty() ? null : String.join("; ", disk.troubles()),
        migration.progress(),
        migration.isDrained(),
        disk.failingDisks(),
        service.reads(),
        strain.get());
  }

  @Override
  public void close() {
    heartbeat.close();
    migration.close();
    replication.close();
    try {
      registry.leave(member, !role.mayReturn() || migration.isDrained());
    } catch (LarderException e) {
      LOG.warn("the group will notice only later that this member left: {}", e.getMessage());
    }
    server.close();
  }
}
