package io.larder.doctor;

import io.larder.base.metrics.Metric;
import io.larder.cache.CachePressure;
import io.larder.config.PassthroughState;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Checks a mount by looking at its metrics. */
public final class MountChecks {
  private static final String SUBJECT = "mount";
  private static final Duration MAX_STAGING_AGE = Duration.ofHours(1);

  private MountChecks() {}

  /** Checks a mount, which may be a sealed image that the kernel has mounted by itself. */
  public static List<Finding> of(MetricSamples metrics, boolean isByKernel) {
    var findings = new ArrayList<Finding>();
    for (MetricSamples.Sample outage : metrics.nonZero(Metric.DEGRADED)) {
      boolean isMetadata = outage.label("backend").equals("metadata");
      findings.add(
          Finding.problem(
              SUBJECT,
              isMetadata ? "MetadataUnavailable" : "StoreUnavailable",
              (isMetadata ? "calls to Redis" : outage.label("backend"))
                  + " fail, and programs wait for them",
              "The mount's log has the cause. Calls resume once it is fixed."));
    }
    Set<String> failing =
        metrics.nonZero(Metric.CACHE_DISK_FAILING).stream()
            .map(disk -> disk.label("disk"))
            .collect(Collectors.toSet());
    for (MetricSamples.Sample paused : metrics.nonZero(Metric.CACHE_DISK_PAUSED)) {
      String disk = "the cache disk " + paused.label("disk");
      findings.add(
          failing.contains(paused.label("disk"))
              ? CacheFindings.failingDisk(SUBJECT, disk + " fails or hangs, and is ejected")
              : CacheFindings.fullDisk(SUBJECT, disk + " has no space for a block"));
    }
    for (MetricSamples.Sample ejected : metrics.nonZero(Metric.GROUP_MEMBER_ASIDE)) {
      String text =
          "the member " + ejected.label("member") + " is ejected as " + ejected.label("reason");
      findings.add(
          ejected.label("reason").equals("slow")
              ? CacheFindings.slowMember(SUBJECT, text)
              : CacheFindings.unreachableMember(SUBJECT, text));
    }
    metrics.nonZero(Metric.INFO).stream()
        .map(info -> info.label("group"))
        .filter(group -> !group.isEmpty() && metrics.sum(Metric.GROUP_MEMBERS) == 0)
        .forEach(group -> findings.add(CacheFindings.noMembers(SUBJECT, group)));
    findings.addAll(
        CacheFindings.ofPressure(
            SUBJECT,
            new CachePressure(
                metrics.sum(Metric.CACHE_REFETCH_RATIO), metrics.sum(Metric.STORE_SLOWNESS_RATIO)),
            (long) metrics.sum(Metric.CACHE_CAPACITY_BYTES)));
    if (metrics.sum(Metric.STAGING_OLDEST_AGE_SECONDS) > (double) MAX_STAGING_AGE.toSeconds()) {
      findings.add(
          Finding.warning(
              SUBJECT,
              "UploadsBehind",
              "written blocks have been only on this host for over an hour",
              "Raise max-uploads or upload-limit, or lower upload-delay. Keep this host until they"
                  + " are uploaded."));
    }
    if (metrics.sum(Metric.FUSE_ERRORS) > 0) {
      findings.add(
          Finding.warning(
              SUBJECT,
              "Errors",
              (long) metrics.sum(Metric.FUSE_ERRORS) + " calls have got EIO",
              "The mount's log has the cause of each, and 'larder fsck' names files that have lost"
                  + " data."));
    }
    if (metrics.sum(Metric.CACHE_RESIDENT_DAMAGES) > 0) {
      findings.add(
          Finding.warning(
              SUBJECT,
              "ResidentFileDamaged",
              "a resident file was damaged on the cache disk, and programs may have read wrong"
                  + " bytes from it",
              "The mount's log names the file. Check the disk, and what else writes to it. With"
                  + " passthrough=false every read is checked."));
    }
    return Stream.concat(
            Finding.orOk(findings, SUBJECT, "its caches, its group and its back ends keep up")
                .stream(),
            isByKernel
                ? Stream.of(
                    Finding.ok(
                        "reads", "the kernel has mounted the resident image, and reads all files"))
                : metrics.passthroughState().map(MountChecks::ofPassthrough).stream())
        .toList();
  }

  private static Finding ofPassthrough(PassthroughState state) {
    return state.fix().isEmpty()
        ? Finding.ok("reads", state.text())
        : Finding.warning("reads", "NoPassthrough", state.text(), state.fix());
  }
}
