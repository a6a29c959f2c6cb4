package io.larder.group.client;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipView;
import io.larder.group.membership.Placement;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.Watchdog;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps this process's view of a group up to date by polling the registry, and keeps a {@link
 * PeerClient} for each other member. It also owns what those clients share: the outlier detector,
 * the watchdog and the counters.
 *
 * <p>While the registry cannot be reached, the last known members remain in use.
 */
public final class MembershipTracker implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(MembershipTracker.class);
  private static final Duration HEALTH_CHECK_INTERVAL = Duration.ofMillis(250);

  /**
   * Within this time after a change, every member has noticed it and has reported whether it has
   * blocks to move.
   */
  private static final Duration CHANGE_PROPAGATION_TIME = Duration.ofSeconds(15);

  private final Environment env;
  private final Registry registry;
  private final String selfId;
  private final String clientId = Hashing.randomHex(6);
  private final OutlierDetector outlierDetector;
  private final ClientCounters counters;
  private final ConnectionPool.Config connectionConfig;
  private final Periodic pollTimer;
  private final Periodic healthCheckTimer;
  private volatile GroupSnapshot snapshot;
  private boolean isRegistryUnreachable;

  /**
   * Reads the group's members, and starts polling for changes.
   *
   * @param selfId this process's member id, or empty if it is not a member
   */
  public MembershipTracker(
      Environment env,
      Network network,
      Registry registry,
      String selfId,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.snapshot =
        new GroupSnapshot(MembershipView.EMPTY, new Placement(List.of()), Map.of(), env.nanoTime());
    this.registry = registry.withoutRetries();
    this.selfId = selfId;
    MembershipView initialView = registry.update(MembershipView.EMPTY);
    counters = ClientCounters.of(metrics);
    outlierDetector = new OutlierDetector(env, options, metrics);
    connectionConfig =
        new ConnectionPool.Config(
            network,
            registry.volume(),
            () -> snapshot.view().secret(),
            options.get(GroupSettings.TIMEOUT),
            options.get(GroupSettings.TLS),
            new Watchdog(env));
    apply(initialView);
    metrics.gauge(Metric.GROUP_MEMBERS, this::activeMemberCount);
    pollTimer = env.everyUntilInterrupted("group-refresh", Registry.HEARTBEAT_INTERVAL, this::poll);
    healthCheckTimer =
        env.every("group-health-check", HEALTH_CHECK_INTERVAL, outlierDetector::checkPeers);
  }

  public GroupSnapshot snapshot() {
    return snapshot;
  }

  /** Returns this process's member id, which is empty if it is not a member. */
  public String selfId() {
    return selfId;
  }

  /** Whether some blocks may still be on their former owners. */
  public boolean mayBeRebalancing(GroupSnapshot group) {
    return group.view().isRebalancing()
        || env.nanoTime() - group.changedNanos() < CHANGE_PROPAGATION_TIME.toNanos();
  }

  public long activeMemberCount() {
    return snapshot.view().members().values().stream().filter(MemberState::isActive).count();
  }

  /**
   * Returns a one-word reason for each member that this process has ejected, by the member's id.
   */
  public Map<String, String> ejections() {
    return outlierDetector.ejections();
  }

  OutlierDetector outlierDetector() {
    return outlierDetector;
  }

  ClientCounters counters() {
    return counters;
  }

  private void poll() {
    try {
      refresh(registry);
      isRegistryUnreachable = false;
    } catch (LarderException e) {
      if (!isRegistryUnreachable && !Thread.currentThread().isInterrupted()) {
        LOG.warn("continuing with the last known members: {}", e.getMessage());
      }
      isRegistryUnreachable = true;
      return;
    }
    Map<String, String> ejections = ejections();
    try {
      if (!ejections.isEmpty()) {
        registry.reportEjections(clientId, ejections);
      }
    } catch (LarderException e) {
      LOG.debug("status will not show which members this client has ejected: {}", e.getMessage());
    }
  }

  /**
   * Updates the snapshot now. The caller passes the registry, and so decides whether a failed call
   * is retried.
   */
  public synchronized void refresh(Registry source) {
    long countBefore = activeMemberCount();
    apply(source.update(snapshot.view()));
    if (activeMemberCount() != countBefore) {
      LOG.info("members of the cache group {}: {}", registry.group(), activeMemberCount());
    }
  }

  /**
   * Publishes a new snapshot. A member that has not changed keeps its client, and with it its
   * connections and health.
   */
  private void apply(MembershipView view) {
    GroupSnapshot old = snapshot;
    if (view.members().equals(old.view().members())) {
      snapshot = new GroupSnapshot(view, old.placement(), old.peers(), old.changedNanos());
      return;
    }
    var peers = new HashMap<String, PeerClient>();
    for (MemberState state : view.members().values()) {
      if (!state.isDown() && !state.id().equals(selfId)) {
        PeerClient existing = old.peers().get(state.id());
        peers.put(
            state.id(),
            existing != null && existing.member().equals(state.member())
                ? existing
                : new PeerClient(env, state.member(), connectionConfig, outlierDetector, counters));
      }
    }
    outlierDetector.setPeers(peers.values());
    snapshot =
        new GroupSnapshot(view, new Placement(view.members().values()), peers, env.nanoTime());
    old.peers().values().stream()
        .filter(peer -> !peer.equals(peers.get(peer.member().id())))
        .forEach(PeerClient::close);
  }

  @Override
  public void close() {
    pollTimer.close();
    healthCheckTimer.close();
    outlierDetector.close();
    connectionConfig.watchdog().close();
  }
}
