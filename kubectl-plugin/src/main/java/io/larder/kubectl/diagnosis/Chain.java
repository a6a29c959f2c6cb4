package io.larder.kubectl.diagnosis;

import io.larder.doctor.Finding;
import io.larder.kubectl.facts.ClaimFacts;
import io.larder.kubectl.facts.PodFacts;
import io.larder.kubectl.facts.SourceFacts;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.function.BiFunction;
import java.util.function.Function;

/**
 * Runs the checks of all links from a pod to its back ends. The first problem counts as the cause,
 * so the order matters: what stops a pod comes before what fails its calls, that before what slows
 * them, and a fault before the symptoms that other links show of it.
 */
final class Chain {
  private final PodFacts facts;
  private final Stage stage;
  private final MountEventCheck events;
  private final List<Finding> findings = new ArrayList<>();

  Chain(PodFacts facts, Stage stage) {
    this.facts = facts;
    this.stage = stage;
    this.events = new MountEventCheck(facts);
  }

  List<Finding> findings() {
    if (facts.gates().isEmpty() && facts.claims().isEmpty()) {
      return List.of(Finding.ok(facts.target().name(), "it has no gate and no claim of Larder's"));
    }
    checkStart();
    checkFailures();
    checkSpeed();
    // A gate and a claim may lead to the same group, and rate one fault differently.
    var seen = new HashSet<Finding>();
    return findings.stream().filter(found -> seen.add(Stage.asWarning(found))).toList();
  }

  private void checkStart() {
    addUnlessOk(ControlPlaneCheck.ofOperator(facts.controlPlane()), !facts.gates().isEmpty());
    facts
        .gates()
        .forEach(
            gate ->
                findings.addAll(
                    new GateCheck(gate, facts.target().namespace(), facts.events()).findings()));
    forClaims(ClaimCheck::of);
    if (!"Succeeded".equals(facts.pod().getStatus().getPhase())) {
      findings.addAll(events.ofLoss());
    }
    if (events.ofLoss().isEmpty()) {
      forMounts(MountCheck::ofLoss);
    }
    facts
        .node()
        .ifPresent(
            node ->
                node.plugins()
                    .ifPresent(
                        plugins ->
                            findings.addAll(
                                stage.rate(
                                    NodeCheck.ofPlugin(node.node().name(), plugins),
                                    Stage.MOUNTING,
                                    Stage.TERMINATING))));
    forSources(
        (source, at) ->
            at.rate(
                SourceCheck.ofGrants(source, facts.target().namespace()),
                Stage.BINDING,
                Stage.MOUNTING));
    forSources(
        (source, at) ->
            at.rate(
                RestoreCheck.ofLostVolume(source.restores()),
                Stage.BINDING,
                Stage.MOUNTING,
                Stage.RUNNING,
                Stage.CRASHED));
    forSources((source, at) -> FileSystemCheck.of(source.fileSystem(), at));
    forSources(
        (source, at) ->
            at.rate(
                source.dataset().map(SourceCheck::ofDataset).orElse(List.of()),
                Stage.BINDING,
                Stage.MOUNTING));
    forSources(
        (source, at) ->
            at == Stage.BINDING
                ? source.groups().stream()
                    .flatMap(group -> Conditions.ofObject(group.group(), _ -> List.of()).stream())
                    .toList()
                : List.of());
    addUnlessOk(
        ControlPlaneCheck.ofController(facts.controlPlane()),
        facts.claims().stream()
            .anyMatch(
                claim ->
                    claim.claim().isOurs()
                        && stage.of(claim).isAny(Stage.BINDING, Stage.MOUNTING)));
    // What the claim's events add to a cause that is already known is only its symptom.
    if (findings.stream().noneMatch(found -> found.level() == Finding.Level.PROBLEM)) {
      forClaims((claim, at) -> at == Stage.BINDING ? ClaimCheck.ofProvisioning(claim) : List.of());
    }
  }

  private void checkFailures() {
    forClaims(
        (claim, at) ->
            at.rate(ClaimCheck.ofDirectory(claim), Stage.MOUNTING, Stage.RUNNING, Stage.CRASHED));
    forMounts(MountCheck::ofPods);
    forClaims(
        (claim, at) ->
            at == Stage.MOUNTING ? ClaimCheck.ofMounting(claim, facts.events()) : List.of());
    findings.addAll(stage.rate(events.ofServers(), Stage.RUNNING, Stage.CRASHED));
    if (areMountsUnseen()) {
      findings.addAll(stage.rate(events.ofHealth(), Stage.RUNNING, Stage.CRASHED));
    }
    forMounts(MountCheck::ofFailures);
    forMounts(MountCheck::ofAbsence);
    forClaims(
        (claim, at) ->
            at.rate(ClaimCheck.ofQuota(claim, facts.now()), Stage.RUNNING, Stage.CRASHED));
  }

  private void checkSpeed() {
    forMounts(MountCheck::ofLimits);
    forSources(
        (source, at) ->
            at == Stage.BINDING
                ? List.of()
                : at.rate(
                    source.groups().stream()
                        .flatMap(group -> GroupCheck.of(group).stream())
                        .toList(),
                    Stage.RUNNING));
    forMounts(MountCheck::ofCaches);
    forMounts(MountCheck::ofSpeed);
    forMounts(MountCheck::ofCpuLimit);
    if (areMountsUnseen()) {
      findings.addAll(stage.rate(events.ofCpuLimit(), Stage.RUNNING));
    }
  }

  private boolean areMountsUnseen() {
    return facts.claims().stream().anyMatch(claim -> claim.mount().isEmpty());
  }

  private void addUnlessOk(List<Finding> found, boolean isNeeded) {
    found.stream()
        .filter(one -> one.level() != Finding.Level.OK)
        .forEach(one -> findings.add(isNeeded ? one : Stage.asWarning(one)));
  }

  private void forClaims(BiFunction<ClaimFacts, Stage, List<Finding>> check) {
    facts.claims().forEach(claim -> findings.addAll(check.apply(claim, stage.of(claim))));
  }

  private void forSources(BiFunction<SourceFacts, Stage, List<Finding>> check) {
    forClaims(
        (claim, at) -> claim.source().map(source -> check.apply(source, at)).orElse(List.of()));
  }

  private void forMounts(Function<MountCheck, List<Finding>> check) {
    forClaims(
        (claim, at) ->
            claim
                .mount()
                .map(mount -> check.apply(new MountCheck(facts, claim, mount, at)))
                .orElse(List.of()));
  }
}
