package io.larder.operator.cachegroup;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.larder.base.Json;
import io.larder.config.Units;
import io.larder.crds.CacheGroup;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.operator.TestOperator;
import io.larder.operator.TestWorkloads;
import io.larder.testkit.RedisServer;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;

/** A CacheGroup of the FileSystem {@code data}, whose members the test plays in a real Redis. */
record TestGroup(TestOperator operator, TestWorkloads kubernetes, String metaUrl, String name) {
  void create(String spec) {
    operator.api.create(
        CacheGroup.class, name, "spec: {fileSystem: data, cache: {size: 1Gi}, " + spec + "}");
    reconcile();
  }

  /** Creates a Dedicated group, and runs it until it is ready. */
  TestGroup start(int replicas) {
    create("replicas: " + replicas);
    runPods();
    assertThat(ready()).startsWith("True");
    return this;
  }

  void change(String fields) {
    operator.api.patch(CacheGroup.class, name, fields);
  }

  /** Reconciles the group, and returns its condition UpToDate. */
  String reconcile() {
    return TestOperator.condition(operator.reconcile(CacheGroup.class, name), "UpToDate");
  }

  String ready() {
    return operator.ready(CacheGroup.class, name);
  }

  /** Lets Kubernetes act, and then the operator. Returns the condition UpToDate. */
  String step() {
    runPods();
    return reconcile();
  }

  void runPods() {
    kubernetes.run(name + "-cache").forEach(pod -> register(pod, pod.getMetadata().getName()));
  }

  /** Records a new process, which holds 1 MiB and does not drain. Nothing connects to it. */
  void register(Pod pod, String podOrNode) {
    var member =
        new Member(
            podOrNode + ".ml",
            pod.getStatus().getPodIP(),
            7640,
            1,
            1,
            "",
            pod.getSpec().getNodeName(),
            0,
            "",
            "b0");
    redis("HSET", "members", member.id(), Json.write(member));
    redis("ZADD", "seen", Long.MAX_VALUE, member.id());
    redis("SREM", "draining", member.id());
    report(podOrNode, false);
  }

  void report(String podOrNode, boolean isDrained) {
    redis(
        "HSET",
        "reports",
        podOrNode + ".ml",
        Json.write(
            new MemberReport(
                Units.GIB, Units.MIB, 0, 0, 0, 0, null, null, isDrained, 0, null, null)));
  }

  List<String> draining() {
    return redis("SMEMBERS", "draining").lines().filter(line -> !line.isEmpty()).toList();
  }

  private String redis(String command, String key, Object... words) {
    return RedisServer.call(
        metaUrl,
        Stream.concat(Stream.of(command, "larder:v1:group:" + name + ":" + key), Stream.of(words))
            .toArray());
  }

  List<Pod> pods() {
    return operator.api.list(Pod.class).stream()
        .filter(pod -> name.equals(pod.getMetadata().getLabels().get("larder.io/cache-group")))
        .sorted(Comparator.comparing(pod -> pod.getMetadata().getName()))
        .toList();
  }

  List<String> uids() {
    return pods().stream().map(pod -> pod.getMetadata().getUid()).toList();
  }

  List<String> images() {
    return pods().stream().map(pod -> pod.getSpec().getContainers().getFirst().getImage()).toList();
  }

  StatefulSet statefulSet() {
    return operator.api.get(StatefulSet.class, name + "-cache");
  }
}
