package io.larder.operator;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.readiness.Readiness;
import io.larder.config.Units;
import io.larder.crds.CacheGroup;
import io.larder.crds.PodTrouble;
import io.larder.group.Member;
import java.net.InetAddress;
import java.util.List;
import java.util.Set;
import java.util.function.ToLongFunction;
import java.util.stream.Collectors;

/** A group's pods as Kubernetes reports them, beside its members as Redis does. */
record GroupObservation(int wanted, List<Pod> pods, List<Member> members) {

  /** Only a pod that both agree on counts: either alone can be out of date. */
  int readyMembers() {
    Set<String> registered = members.stream().map(Member::host).collect(Collectors.toSet());
    return (int)
        pods.stream()
            .filter(
                pod ->
                    pod.getMetadata().getDeletionTimestamp() == null && Readiness.isPodReady(pod))
            .map(pod -> InetAddress.ofLiteral(pod.getStatus().getPodIP()).getHostAddress())
            .filter(registered::contains)
            .count();
  }

  Verdict verdict(boolean rolledOut) {
    String count = readyMembers() + " of " + wanted + " members are ready";
    if (wanted == 0) {
      return Verdict.waiting("NoMembers", "replicas is 0");
    } else if (readyMembers() == wanted && pods.size() == wanted && rolledOut) {
      return Verdict.ready(count);
    }
    if (pods.size() < wanted) {
      return Verdict.waiting(
          "MembersStarting", count + "; if pods stay missing, the StatefulSet's events say why");
    }
    return PodTrouble.among(pods)
        .map(trouble -> Verdict.broken("MemberFailing", count + "; " + trouble))
        .orElseGet(
            () -> Verdict.waiting(readyMembers() < wanted ? "MembersStarting" : "Updating", count));
  }

  CacheGroup.Status status(long generation, List<Condition> conditions) {
    long capacity = sum(Member::capacityBytes);
    long used = sum(Member::usedBytes);
    long hits = sum(Member::hitBytes);
    long misses = sum(Member::missBytes);
    String ratio =
        hits + misses == 0 ? null : (int) (100 * ((double) hits / (hits + misses))) + "%";
    return new CacheGroup.Status(
        generation,
        conditions,
        readyMembers(),
        readyMembers() + "/" + wanted,
        capacity,
        Units.formatSize(capacity),
        used,
        Units.formatSize(used),
        hits,
        misses,
        sum(Member::downloadedBytes),
        ratio);
  }

  private long sum(ToLongFunction<Member> figure) {
    return members.stream().mapToLong(figure).sum();
  }
}
