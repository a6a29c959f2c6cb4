package io.larder.e2e.cluster.support;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;

import java.util.List;

/**
 * Finds the mount pods of one namespace's FileSystem {@code data}. It ignores others, which may be
 * left from an earlier test.
 */
public record MountPods(Kube kube) {
  /** Matches the command line of the server. */
  public static final String SERVER = "cli.Main [s]erve";

  /** Matches the command line of the first process in the server's container. */
  public static final String CONTAINER = "larder [k]eep-serving";

  public List<String> names() {
    return SYSTEM
        .run(
            "get",
            "pods",
            Cluster.MOUNT_PODS,
            "-o",
            "jsonpath={.items[?(@.metadata.annotations.larder\\.io/file-system==\"%s/data\")].metadata.name}"
                .formatted(kube.namespace()))
        .transform(names -> names.isEmpty() ? List.of() : List.of(names.split(" ", -1)));
  }

  /** Waits until there is exactly one mount pod, and returns its name. */
  public String only() {
    return Kube.eventually().until(this::names, pods -> pods.size() == 1).getFirst();
  }

  /** Sends a signal to a process of the only mount pod, which must be on the first node. */
  public void signal(String process, String signal) {
    Cluster.onNode("node-1", "kill -s " + signal + " " + Cluster.pidOf(only(), process));
  }

  public void awaitNone() {
    Kube.eventually().until(this::names, List::isEmpty);
  }
}
