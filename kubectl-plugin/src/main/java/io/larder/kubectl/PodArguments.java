package io.larder.kubectl;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import io.larder.kubectl.facts.Target;
import java.time.Duration;
import picocli.CommandLine;

/** The argument that names a pod. */
final class PodArguments {
  @CommandLine.Parameters(
      paramLabel = "POD",
      description = "NAME, pod/NAME, or job/NAME for one of a Job's pods.")
  private String pod = "";

  Target find(Session session) {
    return session.find(pod);
  }

  /** Parses the interval over which mounts are watched. */
  static Duration interval(String text) {
    Duration interval = Units.parseDuration(text);
    if (interval.toMillis() < 100 || interval.toHours() >= 1) {
      throw LarderException.invalid("--interval: '" + text + "' is not between 100ms and an hour");
    }
    return interval;
  }

  /** Fails for a pod that has no mount pod. */
  static LarderException noMountPod(Target target) {
    return new LarderException(
        Reason.NO_SUCH_ENTRY,
        "the "
            + target.name()
            + " has no mount pod"
            + (target.hasEnded() ? " any more, as it has ended" : "; see 'kubectl larder why'"));
  }
}
