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

/**
 * Makes this process a member of its cache group until it is closed. It serves the local cache to
 * the group, sends heartbeats to the registry, and runs rebalancing and replication.
 */
public final class GroupServer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(GroupServer.class);

  /**
   * A member marks others as down only after this many of its own heartbeats in a row have arrived
   * on time. By then, every live member has also had time to send one after an outage of the
   * registry.
   */
  private static final int STEADY_HEARTBEATS = 4;

  /**
   * How a process takes part in the group.
   *
   * @param address the address to listen on
   * @param advertised the address at which others reach the member, or null if that is {@code
   *     address}
   * @param isDedicated whether the process is a cache server, with no reader of its own
   * @param mayReturn whether a later process can take over this member's id and blocks; if not, the
   *     member leaves permanently when it stops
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
  private final Supplier<CachePressure> cachePressure;
  private final LongSupplier downloadedBytes;
  private final RequestHandler handler;
  private final PeerServer server;
  private final Rebalancer rebalancer;
  private final Replicator replicator;
  private final Periodic heartbeatTimer;
  private volatile Sensitive secret = new Sensitive(Hashing.randomHex(32));
  private int consecutiveHeartbeats;
  private long lastHeartbeatNanos;
  private boolean isHeartbeatFailing;

  public GroupServer(
      Environment env,
      GroupClient client,
      Role role,
      BlockCache cache,
      LongSupplier downloadedBytes,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.lastHeartbeatNanos = env.nanoTime();
    this.registry = client.registry().withoutRetries();
    this.role = role;
    this.disk = cache.disk();
    this.cachePressure = cache::pressure;
    this.downloadedBytes = downloadedBytes;
    PeerTls tls = options.get(GroupSettings.TLS) ? PeerTls.forMember() : null;
    handler = new RequestHandler(env, cache, client::activeMemberCount, metrics);
    server =
        new PeerServer(
            env,
            client.network(),
            role.address(),
            new PeerServer.Identity(client.selfId(), registry.volume(), () -> secret, tls),
            handler);
    InetSocketAddress advertised =
        Objects.requireNonNullElse(
            role.advertised(), new InetSocketAddress(role.address().getAddress(), server.port()));
    // The weight is fixed for the life of the process. A disk that is slow to open reports no
    // capacity yet, so the configured size is used in that case.
    long capacityBytes =
        disk.capacityBytes() > 0
            ? disk.capacityBytes()
            : Math.max(1, options.get(Settings.CACHE_SIZE));
    int configuredWeight = options.get(GroupSettings.WEIGHT);
    member =
        new Member(
            client.selfId(),
            advertised.getAddress().getHostAddress(),
            advertised.getPort(),
            configuredWeight > 0 ? configuredWeight : (double) capacityBytes / Units.GIB,
            options.get(GroupSettings.REPLICAS),
            options.get(GroupSettings.ZONE),
            options.get(GroupSettings.NODE),
            options.get(GroupSettings.GRACE).toMillis(),
            tls == null ? "" : tls.digest(),
            Hashing.randomHex(8));
    try {
      secret =
          client
              .registry()
              .announce(member, MemberReport.NONE, secret, Registry.HeartbeatStatus.NEW);
      client.tracker().refresh(client.registry());
    } catch (LarderException e) {
      server.close();
      throw e;
    }
    rebalancer =
        new Rebalancer(
            env, client.tracker(), cache.exchange(), role.isDedicated(), options, metrics);
    replicator = new Replicator(env, client.tracker(), cache.exchange(), metrics);
    client.setDownloadListener(replicator::onDownloaded);
    server.start();
    sendHeartbeat();
    heartbeatTimer = env.every("group-heartbeat", Registry.HEARTBEAT_INTERVAL, this::sendHeartbeat);
    LOG.info("serving the cache group {} as member {}", registry.group(), member);
  }

  private void sendHeartbeat() {
    boolean isSteady = consecutiveHeartbeats >= STEADY_HEARTBEATS && isOnTime();
    try {
      secret =
          registry.announce(
              member,
              report(),
              secret,
              isSteady ? Registry.HeartbeatStatus.STEADY : Registry.HeartbeatStatus.UNSTEADY);
      consecutiveHeartbeats =
          isOnTime() ? Math.min(STEADY_HEARTBEATS, consecutiveHeartbeats + 1) : 0;
      isHeartbeatFailing = false;
    } catch (LarderException e) {
      if (!isHeartbeatFailing) {
        LOG.warn("cannot send a heartbeat to the cache group: {}", e.getMessage());
      }
      isHeartbeatFailing = true;
      consecutiveHeartbeats = 0;
    }
    lastHeartbeatNanos = env.nanoTime();
  }

  private boolean isOnTime() {
    return env.nanoTime() - lastHeartbeatNanos
        < Registry.HEARTBEAT_INTERVAL.multipliedBy(3).toNanos();
  }

  private MemberReport report() {
    return new MemberReport(
        disk.capacityBytes(),
        disk.usedBytes(),
        disk.pinnedBytes(),
        handler.hitBytes(),
        handler.missBytes(),
        downloadedBytes.getAsLong(),
        disk.problems().isEmpty() ? null : String.join("; ", disk.problems()),
        rebalancer.progress(),
        rebalancer.isDrained(),
        disk.failingDisks(),
        handler.reads(),
        cachePressure.get());
  }

  @Override
  public void close() {
    heartbeatTimer.close();
    rebalancer.close();
    replicator.close();
    try {
      registry.leave(member, !role.mayReturn() || rebalancer.isDrained());
    } catch (LarderException e) {
      LOG.warn("the group will notice only later that this member left: {}", e.getMessage());
    }
    server.close();
  }
}
