package io.larder.e2e.cluster.teams;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;

/**
 * Plants faults, and has somebody who holds only the chart's on-call roles find them with {@code
 * kubectl larder}.
 */
public record OnCall(Teams teams) {
  private static final String USER = "--as=on-call";

  public void play() {
    TestVolume volume = teams.data.volume();
    try (var slowStore = new DelayProxy(volume.s3().urlOf(volume.bucket()), Duration.ofSeconds(1));
        var redis = new RedisServer()) {
      bindRoles();
      plantFaults(slowStore);
      findStuckPods();
      findRunningPods();
      readLogsAndStats();
      askAsTenant();
      checkEverything();
      findRedisDown(redis);
      removeFaults();
    } finally {
      SYSTEM.run(
          "delete", "clusterrolebinding/on-call", "rolebinding/on-call", "--ignore-not-found");
    }
  }

  private void bindRoles() {
    for (String binding :
        List.of("clusterrolebinding on-call --clusterrole", "rolebinding on-call --role")) {
      SYSTEM.apply(
          SYSTEM.run(
              "create",
              List.of((binding + "=larder-on-call").split(" ", -1)),
              "--user=on-call",
              "--dry-run=client",
              "-o",
              "yaml"));
    }
    teams.vision.run(
        "create",
        "role",
        "reader",
        "--verb=get,list",
        "--resource=pods,events,persistentvolumeclaims");
    teams.vision.run("create", "rolebinding", "reader", "--role=reader", "--user=tenant");
  }

  private void plantFaults(DelayProxy slowStore) {
    Kube owner = teams.owner;
    Kube vision = teams.vision;
    owner.fileSystem(
        "far", Map.of("metaurl", teams.data.volume().metaUrl(), "bucket", slowStore.url()));
    owner.storageClass(
        "far", "fileSystem: ml/far, path: " + DataSet.PATH, "mountOptions: ['cache-exclude=*']");
    owner.claim("far", "far", "ReadOnlyMany");
    owner.pod(
        "slow",
        teams.otherNode,
        "far",
        "while true; do for file in small/*; do dd if=$file of=/dev/null bs=64k iflag=direct; done;"
            + " done");

    owner.resource("FileSystem", "keyless", "{secretRef: {name: nowhere}}").output();
    owner.storageClass("keyless", "fileSystem: ml/keyless, path: /", "");
    owner.claim("keyless", "keyless", "ReadOnlyMany");
    owner.pod("keyless", teams.node, "keyless", "true");

    owner
        .resource("CacheGroup", "empty", "{fileSystem: data, replicas: 0, cache: {size: 1Gi}}")
        .output();
    owner
        .resource("WarmupJob", "stuck", "{cacheGroup: empty, paths: [" + DataSet.PATH + "]}")
        .output();
    vision.apply(
        Kube.podYaml("gated", teams.node, "imagenet", "true")
            + "  schedulingGates: [{name: ml.warmup.larder.io/stuck}]\n");

    vision.claim("misspelt", "larder-scrtach", "ReadWriteMany");
    vision.pod("misspelt", teams.node, "misspelt", "true");

    vision.storageClass("ungranted", "fileSystem: ml/data, path: /private", "");
    vision.claim("ungranted", "ungranted", "ReadOnlyMany");
    vision.pod("ungranted", teams.node, "ungranted", "true");

    vision.apply(Kube.claimYaml("tiny", "larder-scratch", "ReadWriteMany", "1Mi", ""));
    vision.pod("full", teams.node, "tiny", "head -c 4000000 /dev/zero >file || true; sleep 3600");

    vision.apply(
        Kube.podYaml("imageless", teams.node, "imagenet", "true")
            .replace("busybox:1.37", "absent:1"));
  }

  private void findStuckPods() {
    assertCause(teams.vision, "misspelt", "StorageClassMissing", "did you mean 'larder-scratch'?");
    assertCause(
        teams.vision,
        "ungranted",
        "NotPermitted",
        "do not let the namespace 'vision' read /private");
    teams.owner.messageFor("filesystem/keyless", "Ready", "SecretMissing");
    teams.owner.waitFor("condition=PodScheduled", "pod/keyless");
    assertCause(teams.owner, "pod/keyless", "SecretMissing", "there is no Secret 'nowhere'");
    teams.owner.messageFor("cachegroup/empty", "Ready", "NoMembers");
    teams.owner.messageFor("warmupjob/stuck", "Complete", "CacheGroupNotReady");
    assertCause(teams.vision, "gated", "NoMembers", "replicas is 0");

    teams.vision.waitFor(
        "jsonpath={.status.containerStatuses[0].state.waiting.reason}=ErrImageNeverPull",
        "pod/imageless");
    assertThat(run(3, teams.vision, USER, "why", "imageless", "--interval=0.1s"))
        .contains("The trouble is not Larder's.", "Cause: ErrImageNeverPull");
  }

  private void findRunningPods() {
    teams.vision.awaitEvent("tiny", "the claim has reached its size");
    assertCause(teams.vision, "full", "QuotaExceeded", "EDQUOT");
    assertThat(run(0, teams.speech, USER, "why", "reader", "--interval=0.1s"))
        .contains("it serves the claim imagenet", "Nothing in Larder holds this pod up.");

    teams.owner.waitFor("condition=Ready", "pod/slow");
    Kube.eventually().until(() -> teams.owner.run("logs", "slow").contains("records out"));
    assertThat(run(1, teams.owner, USER, "why", "slow"))
        .contains("Cause: SlowStore", "Next step: Use a bucket in this region");
  }

  private void readLogsAndStats() {
    assertThat(run(0, teams.owner, USER, "stats", "slow"))
        .containsPattern("(?m)^far +[1-9][0-9.]* .iB +0 B ")
        .containsPattern("(?m)^object store +[1-9]");
    String mountPod =
        SYSTEM
            .names("pods", Cluster.MOUNT_PODS, "--field-selector=spec.nodeName=" + teams.otherNode)
            .stream()
            .filter(
                name ->
                    SYSTEM
                        .get(name, ".metadata.annotations.larder\\.io/file-system")
                        .equals("ml/far"))
            .findFirst()
            .orElseThrow();
    String firstLine = SYSTEM.run("logs", mountPod).lines().findFirst().orElseThrow();
    assertThat(run(0, teams.owner, USER, "logs", "slow")).startsWith(firstLine);
    assertThat(run(0, teams.vision, USER, "logs", "full", "--tail=1").lines()).hasSize(1);

    try (Daemon follower =
        plugin(teams.owner, USER, "logs", "slow", "-f").start().untilLogged(firstLine)) {
      SYSTEM.run("delete", mountPod, "--wait=false");
      follower.until(
          () ->
              Pattern.compile("the log of larder/larder-mount")
                      .matcher(follower.log())
                      .results()
                      .count()
                  == 2);
      teams.owner.run("delete", "pod/slow");
      assertThat(follower.awaitExit()).isZero();
    }
  }

  private void askAsTenant() {
    assertThat(run(1, teams.vision, "--as=tenant", "why", "full"))
        .contains("Cause: QuotaExceeded", "unseen   the pods in the namespace larder: forbidden");
    assertThat(SYSTEM.command("auth", "can-i", USER, "get", "secrets").run().out())
        .startsWith("no");
  }

  private void checkEverything() {
    String report = run(1, SYSTEM, USER, "doctor", "-A");
    assertThat(report)
        .contains(
            "ok       operator",
            "ok       node plugins",
            "ok       FileSystem ml/data",
            "PROBLEM  FileSystem ml/keyless",
            "PROBLEM  CacheGroup ml/empty",
            "PROBLEM  claim vision/ungranted",
            "PROBLEM  claim vision/tiny")
        .doesNotContain("unseen", "MARKER");
  }

  /** One pod hangs in a call, and the next one cannot start. */
  private void findRedisDown(RedisServer redis) {
    Kube owner = teams.owner;
    TestVolume volume = TestVolume.unformatted(redis, S3Server.shared()).format();
    owner.fileSystem("down", Map.of("metaurl", volume.metaUrl()));
    owner.storageClass("down", "fileSystem: ml/down, path: /work", "");
    owner.claim("down", "down", "ReadWriteMany");
    owner.pod("hung", teams.node, "down", "while true; do date >now; sleep 0.2; done");
    owner.waitFor("condition=Ready", "pod/hung");

    redis.whileStopped(
        () -> {
          owner.pod("late", teams.node, "down", "true");
          owner.awaitEvent("hung", "Redis");
          assertCause(owner, "hung", "MetadataUnavailable", "Redis");
          owner.awaitEvent("late", "Redis");
          assertCause(owner, "late", "MetadataUnavailable", "Redis");
        });

    owner.outputOf("late");
    owner.run("delete", "pod/hung", "pod/late");
    owner.run("delete", "--wait=false", "pvc/down", "storageclass/down", "filesystem/down");
  }

  private void removeFaults() {
    teams.vision.run(
        "delete",
        "--wait=false",
        "pod/gated",
        "pod/misspelt",
        "pod/ungranted",
        "pod/full",
        "pod/imageless",
        "pvc/misspelt",
        "pvc/ungranted",
        "pvc/tiny");
    teams.owner.run(
        "delete",
        "--wait=false",
        "pod/keyless",
        "pvc/keyless",
        "pvc/far",
        "warmupjob/stuck",
        "cachegroup/empty",
        "filesystem/keyless",
        "filesystem/far");
    teams.owner.run("delete", "storageclasses", "far", "keyless", "ungranted");
  }

  private static void assertCause(Kube kube, String pod, String cause, String text) {
    String output = run(1, kube, USER, "why", pod, "--json", "--interval=0.1s");
    JsonObject answer = JsonParser.parseString(output).getAsJsonObject();
    assertThat(answer.getAsJsonObject("cause").get("cause").getAsString())
        .as(output)
        .isEqualTo(cause);
    assertThat(answer.getAsJsonObject("cause").get("text").getAsString()).contains(text);
    assertThat(answer.getAsJsonArray("notChecked")).isEmpty();
  }

  private static Command plugin(Kube kube, String... arguments) {
    return Command.of("kubectl", "larder", "-n", kube.namespace(), arguments)
        .withEnv("PATH", Machine.ROOT.resolve("dist/bin") + ":" + System.getenv("PATH"));
  }

  private static String run(int exitCode, Kube kube, String... arguments) {
    Command.Result result = plugin(kube, arguments).run();
    assertThat(result.exitCode()).as(result.toString()).isEqualTo(exitCode);
    return result.out().strip();
  }
}
