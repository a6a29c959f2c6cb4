package io.larder.e2e.cluster.teams;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;
import java.util.List;
import java.util.Map;

/**
 * The cluster of {@code examples/teams.yaml}, which the parts of {@code TeamsTest} share. The
 * owner's volume holds a small data set and the file {@code /private/key}, and its group has one
 * member. Each team has the pods {@code reader}, in the claim {@code imagenet}, and {@code writer},
 * in the claim {@code scratch}. They all run on {@link #node}.
 */
public final class Teams {
  final Kube owner = new Kube("ml");
  final Kube vision = new Kube("vision");
  final Kube speech = new Kube("speech");
  final List<Kube> tenants = List.of(vision, speech);
  final String node = Cluster.nodes().getFirst();
  final String otherNode = Cluster.nodes().getLast();
  final DataSet data = Volumes.dataSet(50, 1);

  /** Applies the examples, of which the first must create the owner's namespace. */
  public Teams(String namespaceExample, String... examples) {
    Volumes.inVolume(data.volume(), "mkdir private; echo MARKER >private/key");
    Baseline.awaitNoLeftovers();
    Examples.apply(owner, namespaceExample);
    owner.secret("data", Map.of("metaurl", data.volume().metaUrl()));
    for (String file : examples) {
      String text = Examples.read(owner, file).replace("replicas: 3", "replicas: 1");
      Command.of("kubectl", "apply", "-f", "-").withInput(text).output();
    }
    for (Kube team : tenants) {
      Kube.eventually().until(() -> !team.names("serviceaccounts").isEmpty());
      team.pod("reader", node, "imagenet", "sleep 3600");
      team.pod("writer", node, "scratch", "sleep 3600");
    }
    owner.waitFor("condition=Ready", "cachegroup/gpu");
    tenants.forEach(team -> team.waitFor("condition=Ready", "pod/reader", "pod/writer"));
  }
}
