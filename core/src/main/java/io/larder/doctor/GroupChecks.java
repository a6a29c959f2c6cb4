package io.larder.doctor;

import io.larder.cache.CachePressure;
import io.larder.config.Units;
import io.larder.group.ProbeResult;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/** Judges a cache group by what its members and their clients report, and by the paths to them. */
public final class GroupChecks {
  /**
   * As for clients: a member is slow at this multiple of the others' time, unless it is this quick.
   */
  private static final int SLOW_FACTOR = 5;

  private static final Duration ALWAYS_QUICK = Duration.ofMillis(10);

  private GroupChecks() {}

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
        CacheFindings.ofStrain(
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
    return Finding.orFine(
        findings,
        subject,
        "no trouble is reported of its "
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
    String trouble = member.report().trouble();
    if (trouble != null) {
      findings.add(
          member.report().failingDisks() > 0
              ? CacheFindings.failingDisk(subject, name + " has a failing disk: " + trouble)
              : CacheFindings.fullDisk(subject, name + " has a full disk: " + trouble));
    }
    if (!member.setAside().isEmpty()) {
      String text = name + " is set aside: " + member.describeSetAside();
      findings.add(
          member.setAside().containsKey("slow")
              ? CacheFindings.slowMember(subject, text)
              : CacheFindings.unreachableMember(subject, text));
    }
    return findings;
  }

  public static List<Finding> ofPaths(String group, List<ProbeResult> paths) {
    String subject = "group " + group;
    List<Duration> times =
        paths.stream()
            .filter(path -> path.failure().isEmpty())
            .map(ProbeResult::roundTrip)
            .sorted()
            .toList();
    Duration usual = times.isEmpty() ? Duration.ZERO : times.get((times.size() - 1) / 2);
    var findings = new ArrayList<Finding>();
    for (ProbeResult path : paths) {
      if (!path.failure().isEmpty()) {
        findings.add(
            CacheFindings.unreachableMember(
                subject,
                "the member " + path.member() + " cannot be reached from here: " + path.failure()));
      } else if (path.roundTrip().compareTo(ALWAYS_QUICK) > 0
          && path.roundTrip().compareTo(usual.multipliedBy(SLOW_FACTOR)) > 0) {
        findings.add(
            CacheFindings.slowMember(
                subject,
                "the member "
                    + path.member()
                    + " answers in "
                    + Units.formatTime(path.roundTrip())
                    + ", and the others in "
                    + Units.formatTime(usual)));
      }
    }
    return paths.isEmpty()
        ? List.of()
        : Finding.orFine(
            findings, subject, "its members answer from here in about " + Units.formatTime(usual));
  }
}
