package io.larder.kubectl;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.kubectl.api.Lookup;
import io.larder.kubectl.api.PodLog;
import io.larder.kubectl.facts.Mount;
import io.larder.kubectl.facts.Target;
import java.time.Duration;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** {@code kubectl larder logs}, which prints the logs of a pod's mount pods. */
@CommandLine.Command(
    name = "logs",
    description = "Print the logs of the mount pods that serve a pod.")
final class LogsCommand implements Callable<Integer> {
  private static final Duration POLL = Duration.ofSeconds(2);

  @CommandLine.Mixin private final PodArguments pod = new PodArguments();

  @CommandLine.Option(
      names = "--claim",
      paramLabel = "NAME",
      description = "Only the mount of this claim.")
  private @Nullable String claim;

  @CommandLine.Option(
      names = {"-f", "--follow"},
      description =
          "Keep printing, also from a mount pod that replaces another, until the pod ends.")
  private boolean follows;

  @CommandLine.Option(
      names = "--tail",
      paramLabel = "LINES",
      description = "Begin with this many of the last lines. Default: all.")
  private int tailLines = -1;

  @CommandLine.Option(
      names = {"-p", "--previous"},
      description = "Print the log of a mount pod's previous container.")
  private boolean isPrevious;

  private final Host host;
  private final ClusterFlags flags;

  LogsCommand(Host host, ClusterFlags flags) {
    this.host = host;
    this.flags = flags;
  }

  @Override
  public Integer call() {
    if (follows && isPrevious) {
      throw LarderException.invalid(
          "a previous container writes no more, so --previous takes no --follow");
    }
    try (Session session = flags.connect(host)) {
      Target target = pod.find(session);
      Map<String, Mount> mounts = session.collector().mountsOf(target, claim);
      if (mounts.isEmpty() && (!follows || target.hasEnded())) {
        throw PodArguments.noMountPod(target);
      }
      return follows ? follow(session, target, mounts) : print(session, mounts);
    }
  }

  /** Returns each mount pod once, with the claims that it serves. */
  private static Map<Pod, String> claimsByPod(Map<String, Mount> mounts) {
    var claims = new LinkedHashMap<Pod, String>();
    mounts.forEach(
        (name, mount) ->
            mount
                .pods()
                .forEach(found -> claims.merge(found, name, (first, next) -> first + "," + next)));
    return claims;
  }

  private int print(Session session, Map<String, Mount> mounts) {
    Map<Pod, String> pods = claimsByPod(mounts);
    int printed = 0;
    for (Map.Entry<Pod, String> one : pods.entrySet()) {
      try {
        copy(
            session,
            one.getKey(),
            one.getValue(),
            pods.size() > 1,
            new PodLog(false, isPrevious, tailLines));
        printed++;
      } catch (LarderException e) {
        host.note(e.getMessage());
      }
    }
    if (printed == 0 && isPrevious) {
      host.note(
          "a server that crashes is restarted in the same container, so its last lines are in the"
              + " present log");
    }
    return printed > 0 ? ExitCode.OK : ExitCode.UNKNOWN;
  }

  private void copy(Session session, Pod mountPod, String claims, boolean hasPrefix, PodLog log) {
    String name = mountPod.getMetadata().getName();
    host.note(
        "the log of "
            + mountPod.getMetadata().getNamespace()
            + "/"
            + name
            + ", for the claim "
            + claims);
    String prefix = hasPrefix ? "[" + claims + " " + name + "] " : "";
    log.read(session.reader().client(), mountPod, line -> host.out().println(prefix + line));
  }

  /** Follows each container of each mount pod once, from when it is first seen running. */
  private int follow(Session session, Target target, Map<String, Mount> first) {
    var followed = new HashSet<String>();
    var refusal = new AtomicReference<@Nullable LarderException>();
    Map<String, Mount> mounts = first;
    if (first.isEmpty()) {
      host.note("waiting for a mount pod");
    }
    for (int tail = tailLines; !host.out().checkError(); tail = -1) {
      var log = new PodLog(true, false, tail);
      boolean hasPrefix = mounts.values().stream().map(Mount::name).distinct().count() > 1;
      claimsByPod(mounts)
          .forEach(
              (mountPod, claims) -> {
                if (hasStarted(mountPod)
                    && followed.add(
                        mountPod.getMetadata().getUid()
                            + mountPod
                                .getStatus()
                                .getContainerStatuses()
                                .getFirst()
                                .getRestartCount())) {
                  host.env()
                      .start(
                          "log",
                          () -> {
                            try {
                              copy(session, mountPod, claims, hasPrefix, log);
                            } catch (LarderException e) {
                              if (e.reason() == Reason.NOT_PERMITTED) {
                                refusal.set(e);
                              } else {
                                host.note(e.getMessage());
                              }
                            }
                          });
                }
              });
      host.env().sleep(POLL);
      LarderException refused = refusal.get();
      if (refused != null) {
        throw refused;
      } else if (isOver(session, target)) {
        break;
      }
      mounts = session.collector().mountsOf(target, claim);
    }
    return ExitCode.OK;
  }

  private static boolean hasStarted(Pod mountPod) {
    return mountPod.getStatus().getContainerStatuses().stream()
        .anyMatch(container -> container.getContainerID() != null);
  }

  private static boolean isOver(Session session, Target target) {
    Lookup<Pod> now =
        session.reader().get(Pod.class, target.namespace(), target.pod().getMetadata().getName());
    return now instanceof Lookup.Missing
        || now.found()
            .filter(found -> new Target(found, Optional.empty(), "").hasEnded())
            .isPresent();
  }
}
