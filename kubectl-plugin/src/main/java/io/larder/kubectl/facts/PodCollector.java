package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.crds.WarmupGate;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.api.MetricsSource;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Follows a pod to its gates, claims, node, mounts, groups and FileSystems. */
public record PodCollector(
    Environment env, ClusterReader reader, MetricsSource metrics, String larderNamespace) {
  /** Collects the facts, and watches the pod's mounts for {@code interval} if they run. */
  public PodFacts collect(Target target, Duration interval) {
    Pod pod = target.pod();
    List<GateFacts> gates =
        target.gates().stream()
            .flatMap(gate -> WarmupGate.parse(gate, target.namespace()).stream())
            .map(gate -> GateFacts.read(reader, gate))
            .toList();
    List<Claim> claims = Claim.readAll(reader, target);
    Optional<NodeFacts> node =
        claims.isEmpty() || target.hasEnded()
            ? Optional.empty()
            : NodeFacts.read(reader, metrics, larderNamespace, pod);
    Function<Claim, Optional<Mount>> mountOf =
        claim -> node.flatMap(found -> found.mountOf(pod, claim));
    Map<String, Activity> activities =
        Activity.sample(
            env,
            new Scraper(reader, metrics),
            claims.stream()
                .flatMap(claim -> mountOf.apply(claim).stream())
                .filter(mount -> mount.link() != Mount.Link.UNPUBLISHED)
                .toList(),
            Mount.isRunning(pod) || "Pending".equals(pod.getStatus().getPhase())
                ? interval
                : Duration.ZERO);
    List<ClaimFacts> chains =
        claims.stream()
            .map(
                claim ->
                    ClaimFacts.read(
                        reader,
                        claim,
                        mountOf.apply(claim),
                        mountOf.apply(claim).map(mount -> activities.get(mount.name()))))
            .toList();
    ControlPlane controlPlane =
        (gates.isEmpty() && claims.isEmpty()) || target.hasEnded()
            ? new ControlPlane(larderNamespace, Optional.empty(), Optional.empty())
            : ControlPlane.read(reader, larderNamespace);
    EventLog events = EventLog.read(reader, pod);
    return new PodFacts(
        env.now(), target, events, gates, chains, node, controlPlane, reader.gaps());
  }

  /**
   * Returns the mount of each of the pod's claims that has one, by the claim's name.
   *
   * @param onlyClaim the one claim to look at, if not all
   * @throws LarderException if the pod cannot have a mount, or none can be seen
   */
  public Map<String, Mount> mountsOf(Target target, @Nullable String onlyClaim) {
    List<Claim> all = Claim.readAll(reader, target);
    List<Claim> claims =
        all.stream().filter(claim -> onlyClaim == null || claim.name().equals(onlyClaim)).toList();
    if (claims.isEmpty()) {
      throw LarderException.invalid(
          "the "
              + target.name()
              + " has no claim of Larder's"
              + (all.isEmpty()
                  ? ""
                  : " named '"
                      + onlyClaim
                      + "', only "
                      + all.stream().map(Claim::name).collect(Collectors.joining(", "))));
    }
    NodeFacts node =
        NodeFacts.read(reader, metrics, larderNamespace, target.pod())
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.NO_SUCH_ENTRY,
                        "the "
                            + target.name()
                            + " is on no node, and so has no mount; see 'kubectl larder why'"));
    if (node.plugins().isEmpty()) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "you may not list the mount pods, which are in the namespace "
              + larderNamespace
              + "; 'kubectl larder why' shows what their events say");
    }
    var mounts = new LinkedHashMap<String, Mount>();
    claims.forEach(
        claim ->
            node.mountOf(target.pod(), claim)
                .filter(mount -> !mount.pods().isEmpty())
                .ifPresent(mount -> mounts.put(claim.name(), mount)));
    return mounts;
  }
}
