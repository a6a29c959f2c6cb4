package io.larder.doctor;

import io.larder.cache.CachePressure;
import io.larder.config.Units;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/** The findings that mounts and cache groups have in common, so that both use the same wording. */
public final class CacheFindings {
  private static final String SLOW_STORE_FIX =
      "Use a bucket in this region, look for throttling and for a full network link, and warm the"
          + " data before the job starts.";

  /** Shuffled epochs reach this ratio when the cache holds nine tenths of the data set. */
  private static final double MAX_REFETCH_RATIO = 0.1;

  private CacheFindings() {}

  static List<Finding> ofPressure(String subject, CachePressure pressure, long capacityBytes) {
    var findings = new ArrayList<Finding>();
    if (pressure.refetchRatio() > MAX_REFETCH_RATIO) {
      findings.add(
          Finding.problem(
              subject,
              "CacheTooSmall",
              "the cache of %s is too small: %d%% of recent reads were downloaded again, as it could not keep them"
                  .formatted(
                      Units.formatSize(capacityBytes), Math.round(100 * pressure.refetchRatio())),
              "Raise cache-size, or add disks or members, until the data set fits; or keep other"
                  + " data out with cache-exclude."));
    }
    if (pressure.storeSlowness() > 1) {
      findings.add(
          slowStore(
              subject,
              String.format(
                  Locale.ROOT,
                  "the object store is slow: recent downloads took %.1f times what they should at"
                      + " most",
                  pressure.storeSlowness())));
    }
    return findings;
  }

  public static Finding slowStore(String subject, String text) {
    return Finding.problem(subject, "SlowStore", text, SLOW_STORE_FIX);
  }

  static Finding failingDisk(String subject, String text) {
    return Finding.problem(
        subject,
        "FailingDisk",
        text,
        "Look for the disk's errors in dmesg, and replace it or take it out of cache-dir. It is"
            + " used again by itself once it is well.");
  }

  static Finding fullDisk(String subject, String text) {
    return Finding.problem(
        subject,
        "FullDisk",
        text,
        "Free space on that disk, lower free-space-ratio, or choose another cache-dir.");
  }

  static Finding slowMember(String subject, String text) {
    return Finding.problem(
        subject,
        "SlowMember",
        text,
        "Check that host's network, disks and processors. To do without it, run 'larder drain'.");
  }

  static Finding unreachableMember(String subject, String text) {
    return Finding.problem(
        subject,
        "MemberUnreachable",
        text,
        "Let clients reach its address through firewalls and NetworkPolicies, or correct its"
            + " group-ip or group-advertise.");
  }

  static Finding noMembers(String subject, String group) {
    return Finding.problem(
        subject,
        "NoMembers",
        "the cache group '" + group + "' has no members",
        "Check the group's name, and start its cache servers.");
  }
}
