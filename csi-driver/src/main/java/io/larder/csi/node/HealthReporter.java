package io.larder.csi.node;

import io.larder.base.concurrent.Environment;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.handover.MountStatus;
import java.time.Duration;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.function.Consumer;

/**
 * Reports one mount's outages, in events and in its pods' annotation. Each report costs several
 * calls to the API server, so a mount whose health keeps changing reports ever less often.
 */
final class HealthReporter {
  private static final Duration FIRST_PAUSE = Duration.ofSeconds(10);
  private static final Duration MAX_PAUSE = Duration.ofMinutes(10);

  /** The reports before the pauses grow. A cause often changes, as a server goes and returns. */
  private static final int PROMPT_REPORTS = 4;

  private final Environment env;
  private final Consumer<Optional<String>> annotate;
  private final BiConsumer<MountEventKind, String> events;
  private final RetrySchedule reports;
  private Optional<String> reportedReason = Optional.empty();
  private int recentReports;
  private long lastDegradedNanos;

  HealthReporter(
      Environment env,
      Consumer<Optional<String>> annotate,
      BiConsumer<MountEventKind, String> events) {
    this.env = env;
    this.annotate = annotate;
    this.events = events;
    this.reports = new RetrySchedule(env, FIRST_PAUSE, MAX_PAUSE);
    this.lastDegradedNanos = env.nanoTime();
  }

  void observe(MountStatus status) {
    Optional<String> reason = status.degradedReason();
    if (reason.isEmpty()) {
      if (reportedReason.isPresent() && status.serving().isPresent()) {
        annotate.accept(reason);
        reportedReason = reason;
        events.accept(MountEventKind.RECOVERED, "is no longer degraded");
      }
      return;
    }
    if (env.nanoTime() - lastDegradedNanos > MAX_PAUSE.toNanos()) {
      recentReports = 0;
    }
    lastDegradedNanos = env.nanoTime();
    if (!reason.equals(reportedReason) && reports.isDue()) {
      annotate.accept(reason);
      reportedReason = reason;
      if (recentReports++ < PROMPT_REPORTS) {
        reports.reset();
      }
      reports.postpone();
      events.accept(
          MountEventKind.DEGRADED,
          "is degraded, and calls that need the back end wait: " + reason.get());
    }
  }
}
