package io.larder.kubectl;

import io.larder.base.Json;
import io.larder.doctor.Finding;
import io.larder.kubectl.diagnosis.Diagnosis;
import io.larder.kubectl.facts.Target;
import java.time.Duration;
import java.util.concurrent.Callable;
import picocli.CommandLine;

/** {@code kubectl larder why}, which prints a pod's {@link Diagnosis}. */
@CommandLine.Command(
    name = "why",
    description =
        "Follow a pod to its gates, claims, mounts, groups and back ends, and name the cause of its"
            + " trouble.")
final class WhyCommand implements Callable<Integer> {
  @CommandLine.Mixin private final PodArguments pod = new PodArguments();

  @CommandLine.Option(
      names = "--interval",
      paramLabel = "DURATION",
      description = "How long to watch the pod's mounts. Default: 3s.")
  private String interval = "3s";

  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  private final Host host;
  private final ClusterFlags flags;

  WhyCommand(Host host, ClusterFlags flags) {
    this.host = host;
    this.flags = flags;
  }

  @Override
  public Integer call() {
    Duration watched = PodArguments.interval(interval);
    try (Session session = flags.connect(host)) {
      Target target = pod.find(session);
      Diagnosis diagnosis = Diagnosis.of(session.collector().collect(target, watched));
      if (json) {
        host.out().println(Json.pretty(diagnosis));
      } else {
        print(diagnosis, target.note());
      }
      return switch (diagnosis.verdict()) {
        case HEALTHY -> ExitCode.OK;
        case LARDER -> ExitCode.PROBLEM;
        case ELSEWHERE -> ExitCode.ELSEWHERE;
        case UNKNOWN -> ExitCode.UNKNOWN;
      };
    }
  }

  private void print(Diagnosis diagnosis, String note) {
    host.print(("The " + diagnosis.subject() + " is " + diagnosis.state() + ". " + note).strip());
    host.print("");
    Finding cause = diagnosis.cause();
    // A step that is given at the end is left out here.
    host.print(
        diagnosis.findings().stream()
            .map(
                found ->
                    cause != null && found.fix().equals(cause.fix())
                        ? new Finding(
                            found.level(), found.subject(), found.cause(), found.text(), "")
                        : found)
            .toList(),
        diagnosis.notChecked());
    host.print("");
    if (cause == null) {
      host.print(withoutCause(diagnosis));
      return;
    } else if (diagnosis.verdict() == Diagnosis.Verdict.ELSEWHERE) {
      host.print(
          diagnosis.notChecked().isEmpty()
              ? "The trouble is not Larder's."
              : "As far as you can see, the trouble is not Larder's.");
    }
    host.print("Cause: " + cause.cause() + " (" + cause.subject() + ": " + cause.text() + ")");
    host.print("Next step: " + cause.fix());
  }

  private static String withoutCause(Diagnosis diagnosis) {
    if (diagnosis.verdict() == Diagnosis.Verdict.HEALTHY) {
      return "Nothing in Larder holds this pod up."
          + (diagnosis.findings().stream().anyMatch(found -> found.level() == Finding.Level.WARNING)
              ? " The warnings above are still worth a look."
              : "");
    }
    return diagnosis.notChecked().isEmpty()
        ? "Nothing has gone wrong so far. If the pod stays as it is, ask again in a minute."
        : "No cause was found in what could be seen. Somebody with the role larder-on-call can see"
            + " the rest.";
  }
}
