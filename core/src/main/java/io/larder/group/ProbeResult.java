package io.larder.group;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.group.client.MembershipTracker;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.Member;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;

/**
 * The result of pinging a member from this host, which {@code larder doctor} uses to check the
 * network.
 *
 * @param roundTrip the shortest round trip of a few pings, or zero if the member did not respond
 * @param failure why the member did not respond, or empty if it did
 */
public record ProbeResult(Member member, Duration roundTrip, String failure) {
  private static final int PINGS = 5;
  private static final int THREADS = 16;

  /** Pings every member that is not down, over the same kind of connection that a client uses. */
  public static List<ProbeResult> probeAll(Environment env, Registry registry) {
    try (var tracker =
            new MembershipTracker(env, Network.TCP, registry, "", Options.NONE, new Metrics());
        ExecutorService threads = env.pool("group-ping", THREADS)) {
      return tracker.snapshot().peers().values().stream()
          .sorted(Comparator.comparing(peer -> peer.member().id()))
          .map(peer -> CompletableFuture.supplyAsync(() -> probe(env, peer), threads))
          .toList()
          .stream()
          .map(Threads::join)
          .toList();
    }
  }

  private static ProbeResult probe(Environment env, PeerClient peer) {
    long fastestNanos = Long.MAX_VALUE;
    for (int ping = 0; ping < PINGS; ping++) {
      long start = env.nanoTime();
      PeerResponse response = peer.send(PeerClient.PING);
      if (response.status() == Status.UNREACHABLE) {
        return new ProbeResult(peer.member(), Duration.ZERO, response.text());
      }
      fastestNanos = Math.min(fastestNanos, env.nanoTime() - start);
    }
    return new ProbeResult(peer.member(), Duration.ofNanos(fastestNanos), "");
  }
}
