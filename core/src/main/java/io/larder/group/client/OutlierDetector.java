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
 * Sets members aside, probes them, and takes them back. Each client has its own, as each has its
 * own paths.
 */
public final class OutlierDetector implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(OutlierDetector.class);
  private static final int PROBE_THREADS = 4;

  /** A probe meets an idle member, so it must do better than what sets one aside. */
  private static final int QUICK_FACTOR = 3;

  private final LatencyTracker latencies;
  private final Metrics metrics;
  private final Counter setAside;
  private final Map<PeerClient, Runnable> flags = new HashMap<>();
  private final ExecutorService probes;
  private volatile List<PeerClient> peers = List.of();

  /** The two paces in the middle, so that each member can be compared with the others' median. */
  private volatile double[] middlePaces = {};

  public OutlierDetector(Environment env, Options options, Metrics metrics) {
    this.probes = env.pool("group-probe", PROBE_THREADS);
    this.latencies =
        new LatencyTracker(
            options.get(GroupSettings.HEDGE_DELAY), options.get(GroupSettings.TIMEOUT));
    this.metrics = metrics;
    this.setAside = metrics.counter(Metric.GROUP_MEMBERS_SET_ASIDE);
  }

  Duration deadline(int lengthBytes) {
    return latencies.deadline(lengthBytes);
  }

  Duration limit(int lengthBytes) {
    return latencies.limit(lengthBytes);
  }

  public synchronized void judgeOnly(Collection<PeerClient> present) {
    peers = List.copyOf(present);
    List.copyOf(flags.keySet()).stream()
        .filter(peer -> !peers.contains(peer))
        .forEach(this::lowerFlag);
  }

  /** It has sent this range from its cache. */
  void served(PeerClient peer, int lengthBytes, long nanos) {
    latencies.record(lengthBytes, nanos);
    peer.health.record(nanos, latencies.ratio(lengthBytes, nanos));
    if (peer.health.lags(paceOfOthers(peer))) {
      slow(peer, "it takes over " + PeerHealth.SLOW_FACTOR + " times as long as the others");
    }
  }

  private double paceOfOthers(PeerClient peer) {
    double[] middle = middlePaces;
    return middle.length == 0 ? Double.NaN : middle[peer.health.pace() > middle[0] ? 0 : 1];
  }

  void failed(PeerClient peer, String why) {
    if (peer.health.strike()) {
      setAside(peer, PeerHealth.Fault.FAILING, why);
    }
  }

  /** Another source was quicker, though it was asked only after the deadline. */
  void overtaken(PeerClient peer) {
    if (peer.health.strike()) {
      slow(peer, "its answers are late");
    }
  }

  /**
   * If most members seem slow, the cause is here or in the network, and the object store is no
   * cure.
   */
  private synchronized void slow(PeerClient peer, String why) {
    if (flags.size() < Math.max(1, peers.size() / 2)) {
      setAside(peer, PeerHealth.Fault.SLOW, why);
    }
  }

  private synchronized void setAside(PeerClient peer, PeerHealth.Fault fault, String why) {
    if (peers.contains(peer) && peer.health.setAside(fault)) {
      LOG.warn("setting aside the member {}: {}", peer, why);
      setAside.increment();
      flags.put(peer, metrics.flag(Metric.GROUP_MEMBER_ASIDE, peer.member.id(), fault.word()));
    }
  }

  private synchronized void lowerFlag(PeerClient peer) {
    Optional.ofNullable(flags.remove(peer)).ifPresent(Runnable::run);
  }

  /** The ids of the members that are set aside, each with a word for why. */
  public Map<String, String> reasons() {
    var reasons = new HashMap<String, String>();
    for (PeerClient peer : peers) {
      Optional.ofNullable(peer.health.fault())
          .ifPresent(fault -> reasons.put(peer.member.id(), fault.word()));
    }
    return reasons;
  }

  /** Called a few times a second. It never waits. */
  public void review() {
    double[] paces =
        peers.stream()
            .filter(PeerClient::isInUse)
            .mapToDouble(peer -> peer.health.pace())
            .filter(pace -> !Double.isNaN(pace))
            .sorted()
            .toArray();
    int middle = (paces.length - 1) / 2;
    middlePaces =
        paces.length < 2 ? new double[0] : new double[] {paces[middle], paces[middle + 1]};
    for (PeerClient peer : peers) {
      peer.closeUnused();
      if (peer.health.beginProbe()) {
        probes.execute(() -> probe(peer));
      }
    }
  }

  private void probe(PeerClient peer) {
    Optional<PeerClient.Probe> result = peer.probe();
    boolean wasQuick =
        result
            .filter(
                probe ->
                    probe.nanos() < PeerHealth.ALWAYS_QUICK.toNanos()
                        || latencies.ratio(probe.lengthBytes(), probe.nanos()) < QUICK_FACTOR)
            .isPresent();
    synchronized (this) {
      if (peer.health.probed(result.isPresent(), wasQuick)) {
        LOG.info("taking back the member {}", peer);
        lowerFlag(peer);
      }
    }
  }

  @Override
  public void close() {
    probes.shutdownNow();
  }
}
