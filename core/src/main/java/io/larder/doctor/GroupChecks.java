package io.larder.doctor;

import io.larder.cache.CachePressure;
import io.larder.config.Units;
import io.larder.group.ProbeResult;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/**
 * Checks a cache group, using what its members and clients report and the results of probing the
 * members.
 */
public final class GroupChecks {
  /**
   * A member is slow if its round trip takes this many times the median. Clients eject members by
   * the same rule.
   */
  private static final int SLOW_FACTOR = 5;

  /** A member that responds within this time is never slow, however fast the others are. */
  private static final Duration MIN_SLOW_ROUND_TRIP = Duration.ofMillis(10);

  private GroupChecks() {}

  /** Checks what the registry says of the members. It contacts none of them. */
  public static List<Finding> ofReports(String group, List<MemberStatus> members) {
    String subject = "group " + group;
    if (members.isEmpty()) {
      return List.of(CacheFindings.noMembers(subject, group));
    }
    var findings = new ArrayList<Finding>();
    for (MemberStatus member : members) {
      findings.addAll(ofMember(subject, member));
    }
    List<MemberReport> reports =
        members.stream()
            .filter(member -> member.state() != MemberStatus.State.AWAY)
            .map(MemberStatus::report)
            .toList();
    findings.addAll(
        CacheFindings.ofPressure(
            subject,
            new CachePressure(
                reports.stream()
                    .mapToDouble(report -> report.strain().refetchRatio())
                    .average()
                    .orElse(0),
                reports.stream()
                    .mapToDouble(report -> report.strain().storeSlowness())
                    .max()
                    .orElse(0)),
            reports.stream().mapToLong(MemberReport::capacityBytes).sum()));
    return Finding.orOk(
        findings,
        subject,
        "no problem is reported for its "
            + (members.size() == 1 ? "member" : members.size() + " members"));
  }

  private static List<Finding> ofMember(String subject, MemberStatus member) {
    String name = "the member " + member.id();
    if (member.state() == MemberStatus.State.AWAY) {
      return List.of(
          Finding.problem(
              subject,
              "MemberAway",
              name + " is away",
              "Start it again, or give its share to the others with 'larder drain'."));
    }
    var findings = new ArrayList<Finding>();
    String diskProblem = member.report().trouble();
    if (diskProblem != null) {
      findings.add(
          member.report().failingDisks() > 0
              ? CacheFindings.failingDisk(subject, name + " has a failing disk: " + diskProblem)
              : CacheFindings.fullDisk(subject, name + " has a full disk: " + diskProblem));
    }
    if (!member.setAside().isEmpty()) {
      String text = name + " is ejected: " + member.describeEjections();
      findings.add(
          member.setAside().containsKey("slow")
              ? CacheFindings.slowMember(subject, text)
              : CacheFindings.unreachableMember(subject, text));
    }
    return findings;
  }

  /** Checks the results of probing each member from this host. */
  public static List<Finding> ofProbes(String group, List<ProbeResult> probes) {
    String subject = "group " + group;
    List<Duration> times =
        probes.stream()
            .filter(probe -> probe.failure().isEmpty())
            .map(ProbeResult::roundTrip)
            .sorted()
            .toList();
    Duration median = times.isEmpty() ? Duration.ZERO : times.get((times.size() - 1) / 2);
    var findings = new ArrayList<Finding>();
    for (ProbeResult probe : probes) {
      if (!probe.failure().isEmpty()) {
        findings.add(
            CacheFindings.unreachableMember(
                subject,
                "the member "
                    + probe.member()
                    + " cannot be reached from here: "
                    + probe.failure()));
      } else if (probe.roundTrip().compareTo(MIN_SLOW_ROUND_TRIP) > 0
          && probe.roundTrip().compareTo(median.multipliedBy(SLOW_FACTOR)) > 0) {
        findings.add(
            CacheFindings.slowMember(
                subject,
                "the member "
                    + probe.member()
                    + " answers in "
                    + Units.formatTime(probe.roundTrip())
                    + ", and the others in "
                    + Units.formatTime(median)));
      }
    }
    return probes.isEmpty()
        ? List.of()
        : Finding.orOk(
            findings, subject, "its members answer from here in about " + Units.formatTime(median));
  }
}
