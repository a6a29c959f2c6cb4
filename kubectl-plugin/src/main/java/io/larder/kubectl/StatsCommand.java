package io.larder.kubectl;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.doctor.MetricSamples;
import io.larder.kubectl.facts.Target;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/**
 * {@code kubectl larder stats}, which prints the rates of a pod's mounts, and then their totals.
 */
@CommandLine.Command(
    name = "stats",
    description =
        "Show the reads, writes and hit ratios of a pod's claims, and what their mounts wait for.")
final class StatsCommand implements Callable<Integer> {
  @CommandLine.Mixin private final PodArguments pod = new PodArguments();

  @CommandLine.Option(names = "--claim", paramLabel = "NAME", description = "Only this claim.")
  private @Nullable String claim;

  @CommandLine.Option(
      names = "--interval",
      paramLabel = "DURATION",
      description = "The length of a sample. Default: 2s.")
  private String interval = "2s";

  @CommandLine.Option(
      names = "--count",
      paramLabel = "N",
      description = "Stop after this many samples. With 0, run until Ctrl-C. Default: 1.")
  private int count = 1;

  @CommandLine.Option(
      names = "--json",
      description = "Print JSON: a line for each sample of each mount, and one with its totals.")
  private boolean json;

  private final Host host;
  private final ClusterFlags flags;

  StatsCommand(Host host, ClusterFlags flags) {
    this.host = host;
    this.flags = flags;
  }

  @Override
  public Integer call() {
    Duration pause = PodArguments.interval(interval);
    if (count < 0) {
      throw LarderException.invalid("--count cannot be negative");
    }
    try (Session session = flags.connect(host)) {
      List<MountStats> mounts = open(session, pod.find(session));
      for (int samples = 0;
          (count == 0 || samples < count) && !host.out().checkError();
          samples++) {
        host.env().sleep(pause);
        mounts.forEach(mount -> show(mount, mount.sample()));
      }
      mounts.forEach(mount -> show(mount, mount.totals()));
      return ExitCode.OK;
    }
  }

  private List<MountStats> open(Session session, Target target) {
    var claimsByServer = new LinkedHashMap<Pod, List<String>>();
    session
        .collector()
        .mountsOf(target, claim)
        .forEach(
            (name, mount) ->
                mount
                    .server()
                    .ifPresent(
                        server ->
                            claimsByServer
                                .computeIfAbsent(server, _ -> new ArrayList<>())
                                .add(name)));
    if (claimsByServer.isEmpty()) {
      throw PodArguments.noMountPod(target);
    }
    var mounts = new ArrayList<MountStats>();
    claimsByServer.forEach(
        (server, claims) ->
            mounts.add(
                new MountStats(
                    host.env(),
                    server.getMetadata().getName(),
                    target.namespace(),
                    claims,
                    () -> scrape(session, server))));
    return mounts;
  }

  private static MetricSamples scrape(Session session, Pod server) {
    try {
      return session.collector().metrics().scrape(server);
    } catch (LarderException e) {
      throw new LarderException(
          e.reason(),
          "cannot read the metrics of " + server.getMetadata().getName() + ": " + e.getMessage(),
          e);
    }
  }

  private void show(MountStats mount, MountStats.Look look) {
    host.out()
        .println(
            json ? Json.write(look) : String.join("\n", mount.lines(look, host.terminal())) + "\n");
  }
}
