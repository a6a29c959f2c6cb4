package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.Cluster.SYSTEM;

import java.util.List;

/** The mount pods of a namespace's FileSystem {@code data}. Those of an earlier test may linger. */
record MountPods(Kube kube) {
  /** Patterns of the commands of the server, and of the first process of its container. */
  static final String SERVER = "cli.Main [s]erve";

  static final String CONTAINER = "larder [k]eep-serving";

  List<String> names() {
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

  /** Waits until there is exactly one, and gives its name. */
  String only() {
    return Kube.eventually().until(this::names, pods -> pods.size() == 1).getFirst();
  }

  /** Signals a process of the only one, which must be on the first node. */
  void signal(String process, String signal) {
    Cluster.onNode("node-1", "kill -s " + signal + " " + Cluster.pidOf(only(), process));
  }

  void awaitNone() {
    Kube.eventually().until(this::names, List::isEmpty);
  }
}
