package io.larder.kubectl;

import io.larder.base.Json;
import io.larder.crds.FileSystem;
import io.larder.doctor.Finding;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.diagnosis.InstallationCheck;
import io.larder.kubectl.diagnosis.ResourceCheck;
import io.larder.kubectl.facts.InstallationFacts;
import io.larder.kubectl.facts.PodCollector;
import io.larder.kubectl.facts.ResourceFacts;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import picocli.CommandLine;

/** {@code kubectl larder doctor}, which checks the installation and every resource. */
@CommandLine.Command(
    name = "doctor",
    description =
        "Check the installation, and the resources of all namespaces or of the one in -n.")
final class DoctorCommand implements Callable<Integer> {
  /** The fields of {@code --json}. */
  private record Report(List<Finding> findings, List<String> notChecked) {}

  @CommandLine.Option(
      names = {"-A", "--all-namespaces"},
      description = "Check all namespaces, even with -n. This is the default.")
  private boolean allNamespaces;

  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  private final Host host;
  private final ClusterFlags flags;

  DoctorCommand(Host host, ClusterFlags flags) {
    this.host = host;
    this.flags = flags;
  }

  @Override
  public Integer call() {
    try (Session session = flags.connect(host)) {
      PodCollector collector = session.collector();
      var installation =
          InstallationFacts.read(
              host.env(), session.reader(), collector.metrics(), collector.larderNamespace());
      var resources = ResourceFacts.read(session.reader(), scopeOf(session));
      Instant now = host.env().now();
      var report =
          new Report(
              Stream.concat(
                      new InstallationCheck(installation, now).findings().stream(),
                      new ResourceCheck(resources, now).findings().stream())
                  .toList(),
              session.reader().gaps());
      if (json) {
        host.out().println(Json.pretty(report));
      } else {
        host.print(report.findings(), report.notChecked());
      }
      if (report.findings().stream().anyMatch(found -> found.level() == Finding.Level.PROBLEM)) {
        return ExitCode.PROBLEM;
      }
      return report.notChecked().isEmpty() ? ExitCode.OK : ExitCode.UNKNOWN;
    }
  }

  /** A user who cannot see all namespaces gets the context's. */
  private String scopeOf(Session session) {
    boolean wantsAll = allNamespaces || !flags.hasNamespace();
    return wantsAll && session.reader().list(FileSystem.class, ClusterReader.ANYWHERE).isPresent()
        ? ClusterReader.ANYWHERE
        : session.namespace();
  }
}
