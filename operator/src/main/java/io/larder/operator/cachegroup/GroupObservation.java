package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.readiness.Readiness;
import io.larder.config.Units;
import io.larder.crds.CacheGroup;
import io.larder.crds.PodTrouble;
import io.larder.doctor.Finding;
import io.larder.doctor.GroupChecks;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.operator.common.ConditionSpec;
import io.larder.warmup.Hotspots;
import java.net.InetAddress;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.ToLongFunction;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A group's pods as Kubernetes reports them, and its members as Redis reports them. The conditions
 * and the status of the CacheGroup are computed from this alone.
 */
public record GroupObservation(
    Rollout rollout, List<Pod> pods, List<MemberStatus> members, List<Hotspots.Spot> hotspots) {
  private static final String HEALTHY = "Healthy";
  private static final String LEFT_OUT = "MembersLeftOut";

  public GroupObservation(Rollout rollout, List<Pod> pods, List<MemberStatus> members) {
    this(rollout, pods, members, List.of());
  }

  /** Returns the observation of a group whose pods and members could not be read. */
  static GroupObservation empty(CacheGroup group) {
    return new GroupObservation(Rollout.lastKnown(group), List.of(), List.of());
  }

  private Stream<MemberStatus> liveMembers() {
    return members.stream().filter(member -> member.state() != MemberStatus.State.AWAY);
  }

  /**
   * A member counts as ready only if its pod is ready and Redis lists it, because either source
   * alone can be out of date.
   */
  int readyMembers() {
    return Math.min(rollout.wanted(), countReady(countedPods()));
  }

  private List<Pod> countedPods() {
    return pods.stream()
        .filter(pod -> !rollout.leftOut().containsKey(pod.getMetadata().getName()))
        .toList();
  }

  private int countReady(List<Pod> candidates) {
    Set<String> registered =
        members.stream()
            .filter(member -> member.state() == MemberStatus.State.PRESENT)
            .map(member -> member.member().host())
            .collect(Collectors.toSet());
    return (int)
        candidates.stream()
            .filter(
                pod ->
                    pod.getMetadata().getDeletionTimestamp() == null && Readiness.isPodReady(pod))
            .map(pod -> InetAddress.ofLiteral(pod.getStatus().getPodIP()).getHostAddress())
            .filter(registered::contains)
            .count();
  }

  /**
   * Returns the Ready condition. A group does without members that their nodes cannot run, as long
   * as it has half of them, because warm-ups and their jobs wait for it.
   */
  public ConditionSpec readiness() {
    int wanted = rollout.wanted();
    List<Pod> counted = countedPods();
    int ready = countReady(counted);
    String count =
        readyMembers()
            + " of "
            + wanted
            + " members are ready"
            + (rollout.leftOut().isEmpty() ? "" : "; " + describeLeftOut());
    if (wanted == 0) {
      return requireNonNullElse(
          rollout.missingPods(), ConditionSpec.waiting("NoMembers", "replicas is 0"));
    } else if (rollout.drainingSince() != null) {
      return ConditionSpec.waiting(
          "Draining", count + "; the others go once they have handed their blocks over");
    } else if (pods.size() < wanted && rollout.missingPods() != null) {
      return ConditionSpec.broken(
          rollout.missingPods().reason(), count + "; " + rollout.missingPods().message());
    } else if (pods.size() >= wanted && ready == counted.size()) {
      if (2 * ready < wanted) {
        return ConditionSpec.broken(LEFT_OUT, count);
      } else if (rollout.isRolledOut()) {
        return ConditionSpec.ready(count);
      }
    }
    boolean isUpdating = rollout.isUpdatingMember() || ready >= wanted - rollout.leftOut().size();
    return PodTrouble.among(counted)
        .map(problem -> ConditionSpec.broken("MemberFailing", count + "; " + problem))
        .orElseGet(() -> ConditionSpec.waiting(isUpdating ? "Updating" : "MembersStarting", count));
  }

  private String describeLeftOut() {
    return "left out: " + Rollout.describe(rollout.leftOut());
  }

  /**
   * Returns the Healthy condition, which names the first problem that {@code larder doctor} would
   * find. Members that are down are left to {@link #readiness}, unless it does without them.
   */
  ConditionSpec health(String group) {
    if (!rollout.leftOut().isEmpty()) {
      return new ConditionSpec(HEALTHY, false, LEFT_OUT, describeLeftOut(), true);
    }
    return GroupChecks.ofReports(group, liveMembers().toList()).stream()
        .filter(finding -> finding.level() == Finding.Level.PROBLEM)
        .findFirst()
        .map(
            finding ->
                new ConditionSpec(
                    HEALTHY, false, finding.cause(), finding.text() + ". " + finding.fix(), true))
        .orElseGet(
            () ->
                new ConditionSpec(
                    HEALTHY, true, HEALTHY, "no member or client reports trouble", false));
  }

  public CacheGroup.Status status(CacheGroup group, List<Condition> conditions) {
    long capacity = sum(MemberReport::capacityBytes);
    long used = sum(MemberReport::usedBytes);
    long hits = sum(MemberReport::hitBytes);
    long misses = sum(MemberReport::missBytes);
    String ratio =
        hits + misses == 0 ? null : (int) (100 * ((double) hits / (hits + misses))) + "%";
    String selector =
        new TreeMap<>(CacheGroupModel.labels(group))
            .entrySet().stream().map(Object::toString).collect(Collectors.joining(","));
    return new CacheGroup.Status(
        group.getMetadata().getGeneration(),
        conditions,
        pods.size(),
        selector,
        readyMembers(),
        readyMembers() + "/" + rollout.wanted(),
        capacity,
        Units.formatSize(capacity),
        used,
        Units.formatSize(used),
        sum(MemberReport::pinnedBytes),
        hits,
        misses,
        sum(MemberReport::downloadedBytes),
        ratio,
        migration(),
        liveMembers()
            .filter(member -> !member.setAside().isEmpty())
            .map(member -> new CacheGroup.SetAside(member.id(), member.describeEjections()))
            .toList(),
        Objects.toString(rollout.drainingSince(), null),
        Member.digest(
            members.stream()
                .filter(member -> member.state() == MemberStatus.State.PRESENT)
                .map(MemberStatus::member)),
        hotspots.stream()
            .map(
                spot ->
                    new CacheGroup.Hotspot(
                        spot.path(), Units.formatSize(spot.bytes()), spot.lastRead().toString()))
            .toList());
  }

  private CacheGroup.@Nullable Migration migration() {
    return liveMembers()
        .map(member -> member.report().migration())
        .filter(Objects::nonNull)
        .reduce(MemberReport.RebalanceProgress::plus)
        .filter(all -> all.totalBytes() > 0)
        .map(all -> new CacheGroup.Migration(all.totalBytes(), all.leftBytes(), all.secondsLeft()))
        .orElse(null);
  }

  private long sum(ToLongFunction<MemberReport> counter) {
    return liveMembers().map(MemberStatus::report).mapToLong(counter).sum();
  }
}
