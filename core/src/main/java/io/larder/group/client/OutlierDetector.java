package io.larder.group.client;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.micrometer.core.instrument.Counter;
import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ExecutorService;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Ejects members that fail or are slow, probes them, and reinstates them when they recover. Each
 * client decides for itself, because each has its own network path to a member.
 */
final class OutlierDetector implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(OutlierDetector.class);
  private static final int PROBE_THREADS = 4;

  /**
   * A probe counts as fast below this multiple of the typical latency. This is stricter than the
   * threshold for ejection, because an ejected member has no load from this client.
   */
  private static final int FAST_PROBE_FACTOR = 3;

  private final LatencyTracker latencies;
  private final Metrics metrics;
  private final Counter ejectionCount;

  /** For each ejected member, the action that removes its gauge from the metrics. */
  private final Map<PeerClient, Runnable> ejectionGauges = new HashMap<>();

  private final ExecutorService probes;
  private volatile List<PeerClient> peers = List.of();

  /**
   * The two middle values of the members' relative latencies. One of them is the median of the
   * other members, whichever member is left out.
   */
  private volatile double[] middleLatencies = {};

  OutlierDetector(Environment env, Options options, Metrics metrics) {
    this.probes = env.pool("group-probe", PROBE_THREADS);
    this.latencies =
        new LatencyTracker(
            options.get(GroupSettings.HEDGE_DELAY), options.get(GroupSettings.TIMEOUT));
    this.metrics = metrics;
    this.ejectionCount = metrics.counter(Metric.GROUP_MEMBERS_SET_ASIDE);
  }

  Duration hedgeDelay(int lengthBytes) {
    return latencies.hedgeDelay(lengthBytes);
  }

  Duration unhedgedTimeout(int lengthBytes) {
    return latencies.unhedgedTimeout(lengthBytes);
  }

  /** Sets the members to watch, and forgets the ejections of all others. */
  synchronized void setPeers(Collection<PeerClient> current) {
    peers = List.copyOf(current);
    List.copyOf(ejectionGauges.keySet()).stream()
        .filter(peer -> !peers.contains(peer))
        .forEach(this::removeGauge);
  }

  /** Records the latency of a read that the member served from its cache. */
  void recordHit(PeerClient peer, int lengthBytes, long nanos) {
    latencies.record(lengthBytes, nanos);
    peer.health().recordHit(nanos, latencies.ratio(lengthBytes, nanos));
    if (peer.health().isPersistentlySlow(medianOfOthers(peer))) {
      ejectAsSlow(peer, "it takes over " + PeerHealth.SLOW_FACTOR + " times as long as the others");
    }
  }

  private double medianOfOthers(PeerClient peer) {
    double[] middle = middleLatencies;
    return middle.length == 0
        ? Double.NaN
        : middle[peer.health().relativeLatency() > middle[0] ? 0 : 1];
  }

  void recordFailure(PeerClient peer, String reason) {
    if (peer.health().recordFailure()) {
      eject(peer, PeerHealth.Fault.FAILING, reason);
    }
  }

  /** Records that a request to the member timed out, or lost to a hedge that started later. */
  void recordLateResponse(PeerClient peer) {
    if (peer.health().recordFailure()) {
      ejectAsSlow(peer, "its responses are late");
    }
  }

  /**
   * Ejects a slow member, unless half of the members are ejected already. If most members seem
   * slow, the cause is in this host or the network, and reading from the object store would not
   * help.
   */
  private synchronized void ejectAsSlow(PeerClient peer, String reason) {
    if (ejectionGauges.size() < Math.max(1, peers.size() / 2)) {
      eject(peer, PeerHealth.Fault.SLOW, reason);
    }
  }

  private synchronized void eject(PeerClient peer, PeerHealth.Fault fault, String reason) {
    if (peers.contains(peer) && peer.health().eject(fault)) {
      LOG.warn("ejecting the member {}: {}", peer, reason);
      ejectionCount.increment();
      ejectionGauges.put(
          peer, metrics.flag(Metric.GROUP_MEMBER_ASIDE, peer.member().id(), fault.label()));
    }
  }

  private synchronized void removeGauge(PeerClient peer) {
    Optional.ofNullable(ejectionGauges.remove(peer)).ifPresent(Runnable::run);
  }

  /** Returns a one-word reason for each ejected member, by its id. */
  Map<String, String> ejections() {
    var ejections = new HashMap<String, String>();
    for (PeerClient peer : peers) {
      Optional.ofNullable(peer.health().fault())
          .ifPresent(fault -> ejections.put(peer.member().id(), fault.label()));
    }
    return ejections;
  }

  /**
   * Updates the median latency, closes expired connections, and starts the probes that are due. A
   * timer calls this a few times a second, and it never blocks.
   */
  void checkPeers() {
    double[] sorted =
        peers.stream()
            .filter(PeerClient::isUsable)
            .mapToDouble(peer -> peer.health().relativeLatency())
            .filter(latency -> !Double.isNaN(latency))
            .sorted()
            .toArray();
    int middle = (sorted.length - 1) / 2;
    middleLatencies =
        sorted.length < 2 ? new double[0] : new double[] {sorted[middle], sorted[middle + 1]};
    for (PeerClient peer : peers) {
      peer.closeExpiredConnections();
      if (peer.health().tryStartProbe()) {
        probes.execute(() -> probe(peer));
      }
    }
  }

  private void probe(PeerClient peer) {
    Optional<PeerClient.ProbeTiming> result = peer.probe();
    boolean wasFast =
        result
            .filter(
                probe ->
                    probe.nanos() < PeerHealth.MIN_SLOW_LATENCY.toNanos()
                        || latencies.ratio(probe.lengthBytes(), probe.nanos()) < FAST_PROBE_FACTOR)
            .isPresent();
    synchronized (this) {
      if (peer.health().finishProbe(result.isPresent(), wasFast)) {
        LOG.info("reinstating the member {}", peer);
        removeGauge(peer);
      }
    }
  }

  @Override
  public void close() {
    probes.shutdownNow();
  }
}
