package io.larder.kubectl;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.concurrent.Environment;
import io.larder.doctor.Finding;
import io.larder.kubectl.api.MetricsSource;
import io.larder.kubectl.api.PortForwardMetrics;
import io.larder.output.Terminal;
import java.io.PrintStream;
import java.util.List;
import java.util.Map;
import java.util.function.Function;

/**
 * What the commands use of the machine that they run on. Tests supply their own.
 *
 * @param metrics makes the source of pods' metrics for a cluster
 */
record Host(
    Environment env,
    Map<String, String> variables,
    Terminal terminal,
    PrintStream out,
    PrintStream err,
    Function<KubernetesClient, MetricsSource> metrics) {
  static Host ofSystem() {
    return new Host(
        Environment.SYSTEM,
        System.getenv(),
        Terminal.ofConsole(),
        System.out,
        System.err,
        client -> new PortForwardMetrics(Environment.SYSTEM, client));
  }

  void print(String text) {
    out.println(terminal.wrap(0, text));
  }

  /** Prints a remark that is no part of a command's result. */
  void note(String text) {
    err.println(terminal.wrap(0, "kubectl larder: " + text));
  }

  /** Prints findings, and then what could not be looked at. */
  void print(List<Finding> findings, List<String> gaps) {
    findings.forEach(finding -> out.println(finding.format(terminal)));
    gaps.forEach(gap -> out.println("unseen   " + terminal.wrap("unseen   ".length(), gap)));
  }
}
