package io.larder.csi.node;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Staleness;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.handover.MountStatus;
import java.time.Duration;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.function.Consumer;

/**
 * Reports one mount's outages and staleness, in events and in its pods' annotation. Each report
 * costs several calls to the API server, so a mount whose health keeps changing reports ever less
 * often.
 */
final class HealthReporter {
  private static final String STALE = "stale: ";
  private static final Duration FIRST_PAUSE = Duration.ofSeconds(10);
  private static final Duration MAX_PAUSE = Duration.ofMinutes(10);

  /** The reports before the pauses grow. A cause often changes, as a server goes and returns. */
  private static final int PROMPT_REPORTS = 4;

  private final Environment env;
  private final Consumer<Optional<String>> annotate;
  private final BiConsumer<MountEventKind, String> events;
  private final RetrySchedule reports;
  private Optional<String> reported = Optional.empty();
  private Optional<String> reportedPod = Optional.empty();
  private int recentReports;
  private long lastProblemNanos;

  HealthReporter(
      Environment env,
      Consumer<Optional<String>> annotate,
      BiConsumer<MountEventKind, String> events) {
    this.env = env;
    this.annotate = annotate;
    this.events = events;
    this.reports = new RetrySchedule(env, FIRST_PAUSE, MAX_PAUSE);
    this.lastProblemNanos = env.nanoTime();
  }

  /** Says what a stale mount means for its pods, and what to do about it. */
  static String describe(Staleness staleness) {
    return staleness.message()
        + switch (staleness.cause()) {
          case Staleness.MOVED -> "; its pods go on using that until they are made anew";
          case Staleness.EMPTY, Staleness.OTHER_VOLUME ->
              "; its pods get errors, so restore the volume, and then make them anew";
          case Staleness.UNWRITABLE -> "; its pods cannot write until that is mended";
          default -> "; its pods get errors until they are made anew";
        };
  }

  void observe(MountStatus status) {
    Optional<Staleness> staleness =
        status.staleness().filter(found -> !found.isUsable() || status.degradedReason().isEmpty());
    Optional<String> problem =
        staleness
            .map(found -> STALE + found.message())
            .or(() -> status.degradedReason().map(why -> "degraded: " + why));
    if (problem.isEmpty()) {
      if (reported.isPresent() && status.serving().isPresent()) {
        annotate.accept(problem);
        events.accept(
            MountEventKind.RECOVERED,
            "is no longer " + (reported.get().startsWith(STALE) ? "stale" : "degraded"));
        reported = problem;
      }
      return;
    }
    if (env.nanoTime() - lastProblemNanos > MAX_PAUSE.toNanos()) {
      recentReports = 0;
    }
    lastProblemNanos = env.nanoTime();
    Optional<String> pod = status.serving().map(server -> server.report().host());
    // A new pod starts out as healthy, and a stale mount stays stale in it.
    boolean isNews =
        !problem.equals(reported) || (staleness.isPresent() && !pod.equals(reportedPod));
    if (isNews && reports.isDue()) {
      annotate.accept(problem);
      reported = problem;
      reportedPod = pod;
      if (recentReports++ < PROMPT_REPORTS) {
        reports.reset();
      }
      reports.postpone();
      if (staleness.isPresent()) {
        events.accept(
            MountEventKind.MOUNT_STALE,
            "is stale, and new pods get a new one: " + describe(staleness.get()));
      } else {
        events.accept(
            MountEventKind.DEGRADED,
            "is degraded, and calls that need the back end wait: "
                + status.degradedReason().orElseThrow());
      }
    }
  }
}
