package io.larder.group.membership;

import static java.util.Objects.requireNonNull;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.group.client.ClientCounters;
import io.larder.group.client.ConnectionPool;
import io.larder.group.client.OutlierDetector;
import io.larder.group.client.PeerClient;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.Watchdog;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The group as one process knows it. While Redis cannot be reached, the members last known stay in
 * use.
 */
public final class MembershipTracker implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(MembershipTracker.class);
  private static final Duration REVIEW_EVERY = Duration.ofMillis(250);

  /**
   * Long enough for every member to have noticed a change, and to have said that it has blocks to
   * move.
   */
  private static final Duration UNSETTLED_FOR = Duration.ofSeconds(15);

  /**
   * The ring is a new object only when a seat has changed. There is a peer for each other member
   * that is here.
   */
  public record Snapshot(
      MembershipView roster, Placement ring, Map<String, PeerClient> peers, long changedNanos) {
    public PeerClient peer(MemberState seat) {
      return requireNonNull(peers.get(seat.id()));
    }
  }

  public final OutlierDetector referee;
  public final ClientCounters counters;

  /** How long a read may wait for members that are themselves waiting for the object store. */
  public final Duration outageTimeout;

  private final Environment env;
  private final Registry registry;
  private final String selfId;
  private final String clientName = Hashing.randomHex(6);
  private final ConnectionPool.Terms terms;
  private final Periodic refresher;
  private final Periodic reviewer;
  private volatile Snapshot now;
  private boolean isCutOff;

  public MembershipTracker(
      Environment env,
      Network network,
      Registry registry,
      String selfId,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.now =
        new Snapshot(MembershipView.EMPTY, new Placement(List.of()), Map.of(), env.nanoTime());
    this.registry = registry.withoutRetries();
    this.selfId = selfId;
    MembershipView first = registry.update(MembershipView.EMPTY);
    Duration timeout = options.get(GroupSettings.TIMEOUT);
    counters = ClientCounters.of(metrics);
    outageTimeout = options.get(Settings.OUTAGE_TIMEOUT);
    referee = new OutlierDetector(env, options, metrics);
    terms =
        new ConnectionPool.Terms(
            network,
            registry.volume(),
            () -> now.roster().secret(),
            timeout,
            options.get(GroupSettings.TLS),
            new Watchdog(env));
    adopt(first);
    metrics.gauge(Metric.GROUP_MEMBERS, this::memberCount);
    refresher = env.everyUntilInterrupted("group-refresh", Registry.HEARTBEAT, this::poll);
    reviewer = env.every("group-review", REVIEW_EVERY, referee::review);
  }

  public Snapshot now() {
    return now;
  }

  /** Whether blocks may be elsewhere than with their owners. */
  public boolean isUnsettled(Snapshot group) {
    return group.roster().isMoving()
        || env.nanoTime() - group.changedNanos() < UNSETTLED_FOR.toNanos();
  }

  public long memberCount() {
    return now.roster().seats().values().stream().filter(MemberState::isActing).count();
  }

  private void poll() {
    try {
      refresh(registry);
      isCutOff = false;
    } catch (LarderException e) {
      if (!isCutOff && !Thread.currentThread().isInterrupted()) {
        LOG.warn("going on with the members last known: {}", e.getMessage());
      }
      isCutOff = true;
      return;
    }
    Map<String, String> reasons = referee.reasons();
    try {
      if (!reasons.isEmpty()) {
        registry.complain(clientName, reasons);
      }
    } catch (LarderException e) {
      LOG.debug("status will not show what this client has set aside: {}", e.getMessage());
    }
  }

  public synchronized void refresh(Registry from) {
    long before = memberCount();
    adopt(from.update(now.roster()));
    if (memberCount() != before) {
      LOG.info("members of the cache group {}: {}", registry.group(), memberCount());
    }
  }

  private void adopt(MembershipView roster) {
    Snapshot old = now;
    if (roster.seats().equals(old.roster().seats())) {
      now = new Snapshot(roster, old.ring(), old.peers(), old.changedNanos());
      return;
    }
    var peers = new HashMap<String, PeerClient>();
    for (MemberState seat : roster.seats().values()) {
      if (!seat.isAway() && !seat.id().equals(selfId)) {
        PeerClient known = old.peers().get(seat.id());
        peers.put(
            seat.id(),
            known != null && known.member.equals(seat.member())
                ? known
                : new PeerClient(env, seat.member(), terms, referee, counters));
      }
    }
    referee.judgeOnly(peers.values());
    now = new Snapshot(roster, new Placement(roster.seats().values()), peers, env.nanoTime());
    old.peers().values().stream()
        .filter(peer -> !peer.equals(peers.get(peer.member.id())))
        .forEach(PeerClient::close);
  }

  @Override
  public void close() {
    refresher.close();
    reviewer.close();
    referee.close();
    terms.watchdog().close();
  }
}
