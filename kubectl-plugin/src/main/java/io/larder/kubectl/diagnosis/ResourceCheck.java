package io.larder.kubectl.diagnosis;

import io.larder.crds.Dataset;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.ClaimFacts;
import io.larder.kubectl.facts.EventLog;
import io.larder.kubectl.facts.Named;
import io.larder.kubectl.facts.ResourceFacts;
import io.larder.kubectl.facts.SourceFacts;
import java.time.Instant;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.stream.Stream;

/** Checks every resource, class, claim and volume, for {@code doctor}. */
public record ResourceCheck(ResourceFacts facts, Instant now) {
  public List<Finding> findings() {
    var findings = new LinkedHashSet<Finding>();
    facts
        .unservedKinds()
        .forEach(
            kind ->
                findings.add(
                    Finding.problem(
                        "CRD of " + kind,
                        "CrdMissing",
                        "it is not installed",
                        "Helm does not upgrade CRDs. Apply the chart's directory crds with"
                            + " --server-side.")));
    facts
        .fileSystems()
        .forEach(
            found -> {
              findings.addAll(FileSystemCheck.of(Named.of(found)));
              findings.addAll(FileSystemCheck.ofDurability(found));
            });
    facts.restores().forEach(restore -> findings.add(RestoreCheck.of(restore)));
    facts.groups().forEach(group -> findings.addAll(GroupCheck.of(group)));
    facts.datasets().forEach(dataset -> findings.addAll(ofDataset(dataset)));
    facts.warmups().forEach(job -> findings.addAll(WarmupCheck.of(job)));
    facts
        .classes()
        .forEach((name, source) -> findings.addAll(ofClass("StorageClass " + name, source)));
    facts.claims().forEach(claim -> findings.addAll(ofClaim(claim)));
    facts
        .leftVolumes()
        .forEach(
            (name, events) ->
                events
                    .where(EventLog.Entry::isWarning)
                    .latest()
                    .ifPresent(
                        event ->
                            findings.add(
                                NextSteps.problem(
                                    "PersistentVolume " + name,
                                    "VolumeNotDeleted",
                                    event.message()))));
    return List.copyOf(findings);
  }

  private static List<Finding> ofDataset(Dataset dataset) {
    boolean isSealing =
        Conditions.withStatus(dataset.getStatus(), Conditions.READY, false)
            .filter(ready -> ready.getReason().matches("Sealing|Starting"))
            .isPresent();
    Named<Dataset> named = Named.of(dataset);
    return isSealing
        ? List.of(Finding.ok(named.subject(), "it is being sealed"))
        : SourceCheck.ofDataset(named);
  }

  private static List<Finding> ofClass(String subject, SourceFacts source) {
    var named = new ArrayList<Named<?>>(List.of(source.fileSystem()));
    source.dataset().ifPresent(named::add);
    source.groups().forEach(group -> named.add(group.group()));
    return Finding.orOk(
        named.stream()
            .flatMap(one -> Conditions.ofObject(one, _ -> List.of()).stream())
            .map(
                missing ->
                    Finding.problem(
                        subject,
                        missing.cause(),
                        "it names the " + missing.subject() + ", but " + missing.text(),
                        missing.fix()))
            .toList(),
        subject,
        "it uses the " + source.fileSystem().subject());
  }

  /** A claim whose driver is not known may be nothing of Larder's, so it gets only a warning. */
  private List<Finding> ofClaim(ClaimFacts claim) {
    if (claim.claim().isBound()) {
      return Stream.concat(
              ClaimCheck.ofDirectory(claim).stream(), ClaimCheck.ofQuota(claim, now).stream())
          .toList();
    } else if (ClaimCheck.waitsForScheduler(claim)) {
      return List.of();
    }
    return ClaimCheck.ofProvisioning(claim).stream()
        .map(
            found ->
                claim.claim().isOurs() && !found.cause().equals("Provisioning")
                    ? found
                    : Stage.asWarning(found))
        .toList();
  }
}
