package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.ClaimChannel;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ExceededQuota;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** The node plugin as a simulated server sees it. It sends nothing until it is given claims. */
final class FakeNodePlugin {
  /** The threads that are alive. They are looked for when the answer is due. */
  final Map<Integer, CallerIdentity> threads = new HashMap<>();

  final List<ExceededQuota.Report> reports = new ArrayList<>();
  Duration latency = Duration.ofMillis(1);
  boolean isConnected = true;
  int questions;

  private ClaimChannel.Listener server;
  private ClaimList claims;

  void announce(ClaimList next) {
    claims = next;
    server.onClaims(next);
  }

  ClaimChannel channelFor(Environment process) {
    return new ClaimChannel() {
      @Override
      public void listen(Listener listener) {
        server = listener;
        Optional.ofNullable(claims).ifPresent(listener::onClaims);
      }

      @Override
      public boolean askAbout(int thread) {
        if (isConnected) {
          questions++;
          var _ = process.after(latency, () -> answer(thread));
        }
        return isConnected;
      }

      @Override
      public boolean report(ExceededQuota.Report report) {
        return isConnected && reports.add(report);
      }
    };
  }

  private void answer(int thread) {
    server.onIdentified(
        new CallerIdentity.Answer(thread, threads.getOrDefault(thread, CallerIdentity.UNKNOWN)));
  }
}
