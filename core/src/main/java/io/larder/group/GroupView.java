package io.larder.group;

import static java.util.Objects.requireNonNull;

import io.larder.base.Environment;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Metric;
import io.larder.base.Metrics;
import io.larder.base.Periodic;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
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
final class GroupView implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(GroupView.class);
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
  record Snapshot(Roster roster, Ring ring, Map<String, Peer> peers, long changedNanos) {
    Peer peer(Seat seat) {
      return requireNonNull(peers.get(seat.id()));
    }
  }

  final Referee referee;
  final ClientCounters counters;

  /** How long a read may wait for members that are themselves waiting for the object store. */
  final Duration outageTimeout;

  private final Environment env;
  private final Registry registry;
  private final String selfId;
  private final String clientName = Hashing.randomHex(6);
  private final Links.Terms terms;
  private final Periodic refresher;
  private final Periodic reviewer;
  private volatile Snapshot now;
  private boolean isCutOff;

  GroupView(
      Environment env,
      Network network,
      Registry registry,
      String selfId,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.now = new Snapshot(Roster.EMPTY, new Ring(List.of()), Map.of(), env.nanoTime());
    this.registry = registry.withoutRetries();
    this.selfId = selfId;
    Roster first = registry.update(Roster.EMPTY);
    Duration timeout = options.get(GroupSettings.TIMEOUT);
    counters = ClientCounters.of(metrics);
    outageTimeout = options.get(Settings.OUTAGE_TIMEOUT);
    referee = new Referee(env, options, metrics);
    terms =
        new Links.Terms(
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

  Snapshot now() {
    return now;
  }

  /** Whether blocks may be elsewhere than with their owners. */
  boolean isUnsettled(Snapshot group) {
    return group.roster().isMoving()
        || env.nanoTime() - group.changedNanos() < UNSETTLED_FOR.toNanos();
  }

  long memberCount() {
    return now.roster().seats().values().stream().filter(Seat::isActing).count();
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

  synchronized void refresh(Registry from) {
    long before = memberCount();
    adopt(from.update(now.roster()));
    if (memberCount() != before) {
      LOG.info("members of the cache group {}: {}", registry.group(), memberCount());
    }
  }

  private void adopt(Roster roster) {
    Snapshot old = now;
    if (roster.seats().equals(old.roster().seats())) {
      now = new Snapshot(roster, old.ring(), old.peers(), old.changedNanos());
      return;
    }
    var peers = new HashMap<String, Peer>();
    for (Seat seat : roster.seats().values()) {
      if (!seat.isAway() && !seat.id().equals(selfId)) {
        Peer known = old.peers().get(seat.id());
        peers.put(
            seat.id(),
            known != null && known.member.equals(seat.member())
                ? known
                : new Peer(env, seat.member(), terms, referee, counters));
      }
    }
    referee.judgeOnly(peers.values());
    now = new Snapshot(roster, new Ring(roster.seats().values()), peers, env.nanoTime());
    old.peers().values().stream()
        .filter(peer -> !peer.equals(peers.get(peer.member.id())))
        .forEach(Peer::close);
  }

  @Override
  public void close() {
    refresher.close();
    reviewer.close();
    referee.close();
    terms.watchdog().close();
  }
}
