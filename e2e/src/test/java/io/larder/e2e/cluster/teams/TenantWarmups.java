package io.larder.e2e.cluster.teams;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.support.DataSet;
import java.util.List;
import java.util.Map;

/** Checks that the teams can warm the owner's group within their grants, and under quotas. */
public record TenantWarmups(Teams teams) {
  private static final String DENIED = "do not let the namespace 'vision' ";

  /** A third team, whose namespace can be deleted without harm to the other parts of the test. */
  private static final Kube GUEST = new Kube("guest");

  private static final String FILE = DataSet.PATH + "/large/0";

  /** The 70 MiB of {@link #FILE} are in this many blocks. */
  private static final int FILE_BLOCKS = 18;

  private static final String RESOURCES =
      "resources: {limits: {cpu: 1, memory: 1Gi}, requests: {cpu: 10m, memory: 16Mi}}";

  public void play() {
    List<Kube> all = List.of(teams.owner, teams.vision);
    String grants = teams.owner.get("filesystem/data", ".spec.grants");
    all.forEach(
        kube ->
            kube.run(
                "create",
                "quota",
                "compute",
                "--hard=requests.cpu=20,requests.memory=50Gi,limits.cpu=20,limits.memory=50Gi,count/jobs.batch=4"));
    try {
      refuseStranger();
      grant("[vision, speech, guest]");
      refuseWhatIsNotGranted();
      pinWithinTheLimit();
      waitForTheOwner();
      refuseControls();
      withdrawAndDelete();
    } finally {
      all.forEach(kube -> kube.run("delete", "quota", "compute"));
      teams.owner.patch("filesystem/data", "{\"spec\": {\"grants\": " + grants + "}}");
    }
  }

  private void grant(String namespaces) {
    teams.owner.patch(
        "filesystem/data",
        "spec: {grants: [{namespaces: %s, read: [%s], write: ['/scratch/${namespace}'], warmup: {maxPinnedSize: 100Mi, maxPriority: 10}}]}"
            .formatted(namespaces, DataSet.PATH));
  }

  private static void warm(Kube kube, String name, String fields) {
    kube.resource("WarmupJob", name, "{cacheGroup: ml/gpu, " + fields + "}").output();
  }

  /** The guest's WarmupJob starts by itself once the namespace has a grant. */
  private static void refuseStranger() {
    GUEST.create("restricted");
    warm(GUEST, "same", "paths: [" + FILE + "], pin: 1h");
    assertThat(GUEST.messageFor("warmupjob/same", "Complete", "NotPermitted"))
        .isEqualTo(
            "no FileSystem in the namespace 'ml' lists 'guest' in allowedNamespaces or in its"
                + " grants");
  }

  private void refuseWhatIsNotGranted() {
    Map.of(
            "private", List.of("paths: [/private]", DENIED + "read /private"),
            "sealed", List.of("dataset: private", DENIED + "read the Dataset 'private'"),
            "urgent", List.of("claim: imagenet, priority: 11", "its maxPriority is 10"),
            "env",
                List.of(
                    "claim: imagenet, pod: {env: [{name: LARDER_JAVA_OPTS, value: -Xss1m}]}",
                    "pod.env cannot be set"))
        .forEach(
            (name, refusal) -> {
              warm(teams.vision, name, refusal.getFirst());
              assertThat(teams.vision.messageFor("warmupjob/" + name, "Complete", "NotPermitted"))
                  .contains(refusal.getLast());
            });
    teams.vision.run("delete", "warmupjobs", "--all");
    assertThat(teams.owner.names("jobs", "-l", "larder.io/tenant=vision")).isEmpty();
  }

  private void pinWithinTheLimit() {
    Kube vision = teams.vision;
    gatedPod("train", "warmup.larder.io/large");
    warm(
        vision,
        "large",
        "claim: imagenet, paths: [/large/0], pin: 1h, priority: 10, nodes: {nodeSelector:"
            + " {kubernetes.io/hostname: "
            + teams.node
            + "}}");
    vision.exec("writer", "ln -s ../../../private link");
    vision.run(
        "create", "configmap", "list", "--from-literal=paths=/scratch/vision/scratch/link/key");
    warm(vision, "linked", "pathsFrom: {configMap: list, key: paths}");

    assertThat(vision.messageFor("warmupjob/linked", "Failed", "NotPermitted"))
        .endsWith(DENIED + "read /private");
    vision.waitFor("condition=Complete", "warmupjob/large");
    assertThat(vision.get("warmupjob/large", ".status.nodes.progress")).isEqualTo("1/1");
    warm(vision, "again", "paths: [" + FILE + "], pin: 1h");
    assertThat(vision.outputOf("train")).isEqualTo("started");
    GUEST.waitFor("condition=Complete", "warmupjob/same");
    assertThat(vision.messageFor("warmupjob/again", "Failed", "QuotaExceeded"))
        .isEqualTo(
            "cannot pin 70.0 MiB: the namespace 'vision' has pinned 70.0 MiB with other WarmupJobs,"
                + " and its maxPinnedSize is 100.0 MiB");
    assertThat(pinnedBlocks()).isEqualTo(FILE_BLOCKS);
    assertThat(vision.names("secrets")).isEmpty();
    vision.exec("writer", "rm link");
  }

  private void gatedPod(String name, String gate) {
    teams.vision.apply(
        Kube.podYaml(name, teams.node, "imagenet", "echo started")
            .replace(
                "  restartPolicy:", "  schedulingGates: [{name: " + gate + "}]\n  restartPolicy:")
            .replace("    workingDir:", "    " + RESOURCES + "\n    workingDir:"));
  }

  private void waitForTheOwner() {
    teams
        .owner
        .resource(
            "WarmupJob",
            "owners",
            "{cacheGroup: gpu, paths: [/private], suspend: true, pod: {" + RESOURCES + "}}")
        .output();
    gatedPod("follower", "ml.warmup.larder.io/owners");
    teams.vision.awaitEvent(
        "follower", "waiting for the WarmupJob 'ml/owners': its reason is Suspended");
    teams.owner.patch("warmupjob/owners", "spec: {suspend: false}");
  }

  /** The pod runs as the mount's own user, who could otherwise do all of this. */
  private void refuseControls() {
    String image =
        new Kube("larder")
            .get("deployment/larder-operator", ".spec.template.spec.containers[0].image");
    String script =
        "for flag in --evict --pin=0 --priority=100; do /opt/larder/bin/larder warmup $flag large/0"
            + " 2>&1 || true; done; /opt/larder/bin/larder info large/0 2>&1 || true";
    teams.vision.apply(
        Kube.podYaml("control", teams.node, "imagenet", script)
            .replace("docker.io/library/busybox:1.37", image)
            .replace("runAsUser: 1000", "runAsUser: 65532")
            .replace("    workingDir:", "    " + RESOURCES + "\n    workingDir:"));
    assertThat(teams.vision.outputOf("control"))
        .contains(
            "may not evict data",
            "may not pin or unpin data",
            "may not warm its cache group",
            "may not ask where files are stored");
    assertThat(teams.vision.outputOf("follower")).isEqualTo("started");
  }

  private void withdrawAndDelete() {
    grant("[speech, guest]");
    assertThat(teams.vision.messageFor("warmupjob/large", "Resident", "NotPermitted"))
        .contains("does not list 'vision'");
    teams.vision.run("delete", "warmupjobs", "--all");
    teams.vision.run("delete", "pods", "train", "follower", "control");
    teams.owner.run("delete", "warmupjob", "owners");
    assertThat(pinnedBlocks()).as("the other team's pin of the same blocks").isEqualTo(FILE_BLOCKS);

    GUEST.delete();
    Kube.eventually().until(() -> pinnedBlocks() == 0);
    Kube.eventually()
        .until(() -> teams.owner.names("jobs,configmaps", "-l", "larder.io/tenant").isEmpty());
  }

  private long pinnedBlocks() {
    String member =
        teams.owner.names("pods", "-l", "larder.io/cache-group=gpu").getFirst().replace("pod/", "");
    String series = "larder_cache_class_blocks{class=\"pinned\"} ";
    return teams
        .owner
        .run("get", "--raw", "/api/v1/namespaces/ml/pods/" + member + ":9567/proxy/metrics")
        .lines()
        .filter(line -> line.startsWith(series))
        .mapToLong(line -> (long) Double.parseDouble(line.substring(series.length())))
        .sum();
  }
}
