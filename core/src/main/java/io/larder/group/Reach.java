package io.larder.group;

import io.larder.base.Environment;
import io.larder.base.Metrics;
import io.larder.base.Threads;
import io.larder.config.Options;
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
public record Reach(Member member, Duration roundTrip, String failure) {
  private static final int REQUESTS = 5;
  private static final int THREADS = 16;

  /** Tries each member that is here, as a client would. */
  public static List<Reach> toAll(Environment env, Registry registry) {
    try (var view = new GroupView(env, Network.TCP, registry, "", Options.NONE, new Metrics());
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

  private static Reach to(Environment env, Peer peer) {
    long quickest = Long.MAX_VALUE;
    for (int request = 0; request < REQUESTS; request++) {
      long start = env.nanoTime();
      Answer answer = peer.ask(Peer.PING);
      if (answer.status() == Peer.UNREACHABLE) {
        return new Reach(peer.member, Duration.ZERO, answer.text());
      }
      quickest = Math.min(quickest, env.nanoTime() - start);
    }
    return new Reach(peer.member, Duration.ofNanos(quickest), "");
  }
}
