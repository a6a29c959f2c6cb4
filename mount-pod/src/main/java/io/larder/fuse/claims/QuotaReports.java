package io.larder.fuse.claims;

import io.larder.base.concurrent.Environment;
import io.larder.handover.claims.ClaimChannel;
import io.larder.handover.claims.ExceededQuota;
import java.time.Duration;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * Tells the node plugin which claims have exceeded a quota. A program may fail thousands of times a
 * second, so each report is repeated only after a pause. One that cannot be sent is kept for a
 * while, in case the plugin is restarting. It is not thread-safe.
 */
final class QuotaReports {
  private static final Duration PAUSE = Duration.ofSeconds(30);
  private static final Duration MAX_AGE = Duration.ofMinutes(10);
  private static final int MAX_REPORTS = 1000;

  private final Environment env;
  private final ClaimChannel channel;

  // The values are the times at which the reports were made or sent.
  private final Map<ExceededQuota.Report, Long> unsent = new LinkedHashMap<>();
  private final Map<ExceededQuota.Report, Long> sent = new HashMap<>();

  QuotaReports(Environment env, ClaimChannel channel) {
    this.env = env;
    this.channel = channel;
  }

  void add(ExceededQuota.Report report) {
    if (!sent.containsKey(report) && unsent.size() + sent.size() < MAX_REPORTS) {
      unsent.put(report, env.nanoTime());
    }
  }

  void send() {
    long now = env.nanoTime();
    sent.values().removeIf(since -> now - since > PAUSE.toNanos());
    unsent.values().removeIf(since -> now - since > MAX_AGE.toNanos());
    for (ExceededQuota.Report report : List.copyOf(unsent.keySet())) {
      if (channel.report(report)) {
        unsent.remove(report);
        sent.put(report, now);
      }
    }
  }
}
