package io.larder.group;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.Member;
import io.larder.group.membership.MembershipTracker;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerResponse;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;

/**
 * This host's path to a member.
 *
 * @param roundTrip the quickest of a few requests
 * @param failure why there was no answer; empty if there was one
 */
public record ProbeResult(Member member, Duration roundTrip, String failure) {
  private static final int REQUESTS = 5;
  private static final int THREADS = 16;

  /** Tries each member that is here, as a client would. */
  public static List<ProbeResult> toAll(Environment env, Registry registry) {
    try (var view =
            new MembershipTracker(env, Network.TCP, registry, "", Options.NONE, new Metrics());
        ExecutorService threads = env.pool("reach", THREADS)) {
      return view.now().peers().values().stream()
          .sorted(Comparator.comparing(peer -> peer.member.id()))
          .map(peer -> CompletableFuture.supplyAsync(() -> to(env, peer), threads))
          .toList()
          .stream()
          .map(Threads::join)
          .toList();
    }
  }

  private static ProbeResult to(Environment env, PeerClient peer) {
    long quickest = Long.MAX_VALUE;
    for (int request = 0; request < REQUESTS; request++) {
      long start = env.nanoTime();
      PeerResponse answer = peer.ask(PeerClient.PING);
      if (answer.status() == PeerClient.UNREACHABLE) {
        return new ProbeResult(peer.member, Duration.ZERO, answer.text());
      }
      quickest = Math.min(quickest, env.nanoTime() - start);
    }
    return new ProbeResult(peer.member, Duration.ofNanos(quickest), "");
  }
}
