package io.larder.kubectl.diagnosis;

import io.larder.crds.WarmupJob;
import io.larder.doctor.Finding;
import io.larder.kubectl.api.Lookup;
import io.larder.kubectl.facts.EventLog;
import io.larder.kubectl.facts.GateFacts;
import io.larder.kubectl.facts.Named;
import java.util.List;
import java.util.stream.Stream;

/** Says why a gate is closed. */
record GateCheck(GateFacts gate, String podNamespace, EventLog podEvents) {
  List<Finding> findings() {
    Named<WarmupJob> warmup = gate.warmup();
    if (isRefused()) {
      return List.of(
          NextSteps.problem(
              warmup.subject(),
              "WarmupNotPermitted",
              "the namespace "
                  + podNamespace
                  + " may not wait for it, as it may not use a FileSystem of "
                  + warmup.namespace()
                  + " that this warms"));
    }
    return switch (warmup.lookup()) {
      case Lookup.Missing<WarmupJob>(String suggestion) ->
          List.of(
              NextSteps.problem(
                  warmup.subject(), "WarmupMissing", "it does not exist" + suggestion));
      case Lookup.Unknown<WarmupJob> _ -> fromEvents();
      case Lookup.Found<WarmupJob>(WarmupJob job) ->
          Stream.of(dependencies(job), WarmupCheck.asGate(job), wrongTimeout())
              .flatMap(List::stream)
              .toList();
    };
  }

  private boolean isRefused() {
    return !gate.warmup().namespace().equals(podNamespace)
        && (gate.warmup().found().filter(WarmupJob::belongsToTenant).isPresent()
            || gate.fileSystem()
                .flatMap(Named::found)
                .filter(found -> !found.allows(podNamespace))
                .isPresent());
  }

  /** A warm-up that has started goes on without some members, and one that has ended needs none. */
  private List<Finding> dependencies(WarmupJob job) {
    boolean isHeldUp = job.getStatus() != null && "Pending".equals(job.getStatus().phase());
    return Stream.concat(
            gate.fileSystem().stream()
                .flatMap(fileSystem -> FileSystemCheck.of(fileSystem).stream())
                .map(found -> isHeldUp ? found : Stage.asWarning(found)),
            gate.group().stream()
                .flatMap(group -> GroupCheck.of(group).stream())
                .map(
                    found ->
                        isHeldUp && !GroupCheck.isUsable(gate.group().orElseThrow())
                            ? found
                            : Stage.asWarning(found)))
        .toList();
  }

  private List<Finding> wrongTimeout() {
    return podEvents
        .where(event -> event.message().startsWith("waiting for"))
        .latest()
        .filter(event -> event.reason().equals("InvalidInput"))
        .stream()
        .map(
            event ->
                Finding.warning(
                    "gate " + gate.gate().text(),
                    "InvalidInput",
                    event.message(),
                    "Give the annotation a duration, such as 2h."))
        .toList();
  }

  private List<Finding> fromEvents() {
    return podEvents
        .where(event -> event.message().contains("the WarmupJob '" + gate.gate().reference() + "'"))
        .latest()
        .stream()
        .map(
            event ->
                NextSteps.problem(
                    gate.warmup().subject(),
                    event.reason().replace("WaitingForWarmup", "WarmupRunning"),
                    event.message()))
        .toList();
  }
}
