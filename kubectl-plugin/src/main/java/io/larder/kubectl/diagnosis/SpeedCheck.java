package io.larder.kubectl.diagnosis;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.WaitTimes;
import io.larder.cache.CachePressure;
import io.larder.config.GroupSettings;
import io.larder.config.Option;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.doctor.CacheFindings;
import io.larder.doctor.Finding;
import io.larder.doctor.MetricSamples;
import io.larder.kubectl.facts.Activity;
import io.larder.kubectl.facts.ClaimFacts;
import io.larder.kubectl.facts.ClaimTraffic;
import io.larder.kubectl.facts.Mount;
import io.larder.output.Table;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Says what a mount waited for while it was watched. A program that reads as fast as it can always
 * waits for something, so a wait is a problem only if the data was not cached, or if a request took
 * longer than it should.
 */
record SpeedCheck(ClaimFacts claim, Mount mount, Activity activity) {
  /** Below this many seconds of waiting in each second, storage is not what holds a program up. */
  private static final double MIN_WAIT = 0.1;

  /** A limit is the cause once this share of it is used. */
  private static final double NEAR_LIMIT = 0.6;

  private static final double MIN_THROTTLED = 0.3;
  private static final double SLOW_REDIS_SECONDS = 0.01;
  private static final double SLOW_CACHE_SECONDS = 0.1;

  /** The seconds that requests to one place took in all, and their number. */
  private record Wait(WaitTimes.On place, double seconds, double requests) {
    double latency() {
      return seconds / requests;
    }
  }

  /** Finds a limit that somebody has set, and that the mount has run into. */
  List<Finding> ofLimits(String subject) {
    MetricSamples change = activity.increase();
    var findings = new ArrayList<Finding>();
    double throttled = change.sum(Metric.CPU_THROTTLED_SECONDS) / activity.seconds();
    if (throttled >= MIN_THROTTLED && change.sum(Metric.FUSE_REQUESTS) > 0) {
      findings.add(
          NextSteps.problem(
              subject,
              "MountPodThrottled",
              "its CPU limit"
                  + mount
                      .server()
                      .flatMap(pod -> Containers.limit(pod, "cpu"))
                      .map(limit -> " of " + limit)
                      .orElse("")
                  + " stopped it for "
                  + Table.percent(Math.min(1, throttled), 1)
                  + " of the time"));
    }
    ofRate(subject, Settings.DOWNLOAD_LIMIT, change.sum(Metric.STORE_DOWNLOADED_BYTES))
        .ifPresent(findings::add);
    ofRate(subject, Settings.UPLOAD_LIMIT, change.sum(Metric.STORE_UPLOADED_BYTES))
        .ifPresent(findings::add);
    return findings;
  }

  /** Under a low limit, a single block can take longer than the mount is watched. */
  private Optional<Finding> ofRate(String subject, Option<Long> option, double bytes) {
    return mount
        .option(option)
        .map(Units::parseMegabits)
        .filter(
            megabits ->
                megabits > 0
                    && (activity.hangs()
                        || bytes * 8 / 1e6 / activity.seconds() >= NEAR_LIMIT * (double) megabits))
        .map(
            megabits ->
                NextSteps.problem(
                    subject,
                    "RateLimit",
                    "its " + option.name() + " holds it to " + megabits + " Mbit/s"));
  }

  Finding ofWaits() {
    MetricSamples change = activity.increase();
    String span = "in " + Table.time(activity.seconds()) + " ";
    if (activity.hangs()) {
      return NextSteps.problem(
          claim.subject(),
          "CallsHang",
          "a call on its mount has had no answer for over " + Table.time(activity.seconds()));
    } else if (change.sum(Metric.FUSE_REQUESTS) + change.count(Metric.FUSE_REQUEST_DURATION) == 0) {
      return Finding.ok(
          claim.subject(),
          span
              + "no call reached its mount; reads from the page cache and from resident files never"
              + " do");
    }
    if (isBusyForOthers(change)) {
      return Finding.ok(
          claim.subject(),
          span + "it was neither read nor written, though other claims on its mount were");
    }
    Wait longest =
        Stream.of(
                waitOf(WaitTimes.On.LOCAL, change, Metric.READ_DURATION, "local"),
                waitOf(WaitTimes.On.PEER, change, Metric.READ_DURATION, "peer"),
                waitOf(WaitTimes.On.STORE, change, Metric.READ_DURATION, "store"),
                waitOf(WaitTimes.On.REDIS, change, Metric.REDIS_REQUEST_DURATION),
                waitOf(WaitTimes.On.UPLOADS, change, Metric.STORE_REQUEST_DURATION, "upload"))
            .max(Comparator.comparingDouble(Wait::seconds))
            .orElseThrow();
    String traffic =
        span
            + "its mount read "
            + Units.formatSize((long) change.sum(Metric.FUSE_READ_BYTES))
            + " and wrote "
            + Units.formatSize((long) change.sum(Metric.FUSE_WRITTEN_BYTES));
    // Read-ahead and uploads run in the background, so they count only as far as programs waited
    // too.
    if (Math.min(longest.seconds(), change.seconds(Metric.FUSE_REQUEST_DURATION))
        < MIN_WAIT * activity.seconds()) {
      return Finding.ok(
          claim.subject(),
          traffic
              + ", and hardly waited for a cache or a back end"
              + (change.sum(Metric.PASSTHROUGH_OPENS)
                          + activity.after().sum(Metric.PASSTHROUGH_FILES)
                      > 0
                  ? "; the kernel read resident files by itself"
                  : ""));
    }
    return judge(
        longest,
        change,
        traffic
            + ", and waited "
            + Table.time(longest.seconds())
            + " for "
            + longest.place().description()
            + ", "
            + Table.time(longest.latency())
            + " for each request");
  }

  /** Claims share a mount, whose waits are not this pod's if its claim did nothing. */
  private boolean isBusyForOthers(MetricSamples change) {
    double identified =
        change.sum(Metric.CLAIM_REQUESTS)
            - change.where("claim_namespace", "").sum(Metric.CLAIM_REQUESTS);
    return identified > 0
        && ClaimTraffic.in(change, claim.claim().claim().namespace(), claim.claim().name())
            .filter(own -> own.reads() + own.writes() == 0)
            .isPresent();
  }

  private static Wait waitOf(
      WaitTimes.On place, MetricSamples change, Metric timer, String... label) {
    return new Wait(place, change.seconds(timer, label), change.count(timer, label));
  }

  private Finding judge(Wait wait, MetricSamples change, String text) {
    String subject = claim.subject();
    return switch (wait.place()) {
      case STORE ->
          isStoreSlow(change, "download", Metric.STORE_DOWNLOADED_BYTES)
              ? CacheFindings.slowStore(subject, "the object store is slow: " + text)
              : cold(text);
      case UPLOADS ->
          isStoreSlow(change, "upload", Metric.STORE_UPLOADED_BYTES)
              ? CacheFindings.slowStore(subject, "the object store is slow: " + text)
              : Finding.warning(
                  subject,
                  "WaitsForUploads",
                  text,
                  "Use the profile checkpoint and a larger buffer-size, and sync less often.");
      case PEER -> {
        if (change.sum(Metric.GROUP_FETCHED_MISS_BYTES) * 2
            > change.sum(Metric.GROUP_FETCHED_BYTES)) {
          yield cold(
              text
                  + "; the group had to fetch "
                  + Table.percent(
                      change.sum(Metric.GROUP_FETCHED_MISS_BYTES),
                      change.sum(Metric.GROUP_FETCHED_BYTES))
                  + " of it first");
        }
        yield wait.latency() > SLOW_CACHE_SECONDS
            ? Finding.problem(
                subject,
                "SlowGroup",
                text,
                "Check the CPU, the disks and the network of the group's pods, or add members.")
            : Finding.ok(subject, text);
      }
      case LOCAL ->
          wait.latency() > SLOW_CACHE_SECONDS
              ? Finding.problem(
                  subject,
                  "SlowDisk",
                  text,
                  "Give the local cache faster disks, or more of them, with the class's"
                      + " cacheHostPaths.")
              : Finding.ok(subject, text);
      case REDIS ->
          wait.latency() > SLOW_REDIS_SECONDS
              ? Finding.problem(
                  subject,
                  "SlowRedis",
                  text,
                  "Check the load on Redis and its distance. Mount data sets read-only with the"
                      + " profile training.")
              : Finding.warning(
                  subject,
                  "WaitsForRedis",
                  text,
                  "Mount data sets read-only with the profile training, or seal them.");
    };
  }

  private static boolean isStoreSlow(MetricSamples change, String operation, Metric bytes) {
    return change.seconds(Metric.STORE_REQUEST_DURATION, operation)
        > CachePressure.allowedSeconds(
            change.count(Metric.STORE_REQUEST_DURATION, operation), change.sum(bytes));
  }

  private Finding cold(String text) {
    return Finding.problem(
        claim.subject(),
        "ColdData",
        "the data is not cached: " + text,
        mount.option(GroupSettings.NAME).filter(name -> !name.isEmpty()).isPresent()
            ? "Warm it with a WarmupJob, and give the job's pods a gate on that."
            : "Use a class that names a cacheGroup, and warm the data with a WarmupJob.");
  }
}
