package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.support.DataSet;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Installs Larder and runs the training example on a cluster like a company's. All its nodes are
 * tainted, some cannot run Larder, and it has a default StorageClass. The tenant's namespace has a
 * quota, a LimitRange, and admission policies that stand in for a service mesh and for OpenShift.
 */
@OnCluster
@Tag("long")
class RestrictedClusterTest {
  private static final String SYSTEM_POOL =
      "{\"tolerations\": [{\"key\": \"" + Cluster.TAINT + "\", \"operator\": \"Exists\"}]}";

  private static final String LIMITS =
      """
      apiVersion: v1
      kind: ResourceQuota
      metadata: {name: team}
      spec:
        hard: {requests.cpu: 4, requests.memory: 8Gi, limits.cpu: 16, limits.memory: 16Gi, pods: 10, requests.storage: 200Gi}
      ---
      apiVersion: v1
      kind: LimitRange
      metadata: {name: team}
      spec:
        limits:
        - type: Container
          min: {cpu: 10m, memory: 16Mi}
          defaultRequest: {cpu: 50m, memory: 64Mi}
          default: {cpu: 2, memory: 1Gi}
      """;

  /** The policies apply to Larder's pods in one namespace, so they harm no later test. */
  private static final String POLICIES =
      """
      apiVersion: admissionregistration.k8s.io/v1
      kind: MutatingAdmissionPolicy
      metadata: {name: restricted-cluster}
      spec:
        matchConstraints:
          resourceRules: [{apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}]
          namespaceSelector: {matchLabels: {restricted-cluster: "true"}}
          objectSelector: {matchLabels: {app.kubernetes.io/managed-by: larder}}
        reinvocationPolicy: Never
        mutations:
        - patchType: JSONPatch
          jsonPatch:
            expression: |
              has(object.spec.securityContext.runAsUser) ? [] : [
                JSONPatch{op: "add", path: "/spec/securityContext/runAsUser", value: 1000680000},
                JSONPatch{op: "add", path: "/spec/securityContext/runAsGroup", value: 0},
                JSONPatch{op: "add", path: "/spec/securityContext/fsGroup", value: 1000680000}]
      ---
      apiVersion: admissionregistration.k8s.io/v1
      kind: MutatingAdmissionPolicyBinding
      metadata: {name: restricted-cluster}
      spec: {policyName: restricted-cluster}
      ---
      apiVersion: admissionregistration.k8s.io/v1
      kind: ValidatingAdmissionPolicy
      metadata: {name: restricted-cluster}
      spec:
        matchConstraints:
          resourceRules: [{apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}]
          namespaceSelector: {matchLabels: {restricted-cluster: "true"}}
          objectSelector: {matchLabels: {app.kubernetes.io/managed-by: larder}}
        validations:
        - expression: object.spec.securityContext.runAsUser == 1000680000
        - expression: object.metadata.labels["team"] == "storage"
        - expression: object.metadata.labels["sidecar.istio.io/inject"] == "false"
      ---
      apiVersion: admissionregistration.k8s.io/v1
      kind: ValidatingAdmissionPolicyBinding
      metadata: {name: restricted-cluster}
      spec: {policyName: restricted-cluster, validationActions: [Deny]}
      """;

  @Test
  void theTrainingExampleRuns() {
    Baseline.awaitNoLeftovers();
    String systemNode = Cluster.nodes().getFirst();
    String gpuNode = Cluster.nodes().getLast();
    Chart.uninstall();
    SYSTEM.run("taint", "node", systemNode, Cluster.TAINT + "=no:NoSchedule");
    SYSTEM.run("taint", "node", gpuNode, Cluster.GPU_TAINT + "=present:NoSchedule");
    SYSTEM.apply(POLICIES);
    install();

    Kube kube = Kube.newNamespace();
    kube.run("label", "namespace", kube.namespace(), "restricted-cluster=true");
    kube.apply(LIMITS);
    addDefaultStorageClass(kube);
    kube.resource("FileSystem", "data", "{embedded: {}}").output();
    writeDataSet(kube, gpuNode);
    assertThat(kube.messageFor("lfs/data", "Durable", "Claims")).isNotEmpty();

    // The tests must pass on a disk that is nearly full.
    kube.apply(
        Examples.read(kube, "training.yaml")
            .replace("mode: Mixed", "mode: Mixed\n  options: [free-space-ratio=0]"));
    kube.waitFor("condition=Complete", "job/epochs");

    assertThat(kube.row("warmupjob/epochs")).startsWith("epochs", "nearby", "Complete", "100%");
    assertThat(kube.run("logs", "job/epochs"))
        .doesNotContain("larder_group_fetched_bytes_total 0.0")
        .contains("larder_group_fetched_bytes_total");
    assertThat(
            kube.run(
                "get",
                "pods",
                "--selector=larder.io/cache-group=nearby",
                "-o",
                "jsonpath={.items[*].spec.nodeName}"))
        .isEqualTo(gpuNode);
    assertThat(kube.exec("data-larder-redis-0", "id -u")).isEqualTo("1000680000");
    assertThat(SYSTEM.names("pods", Cluster.MOUNT_PODS + ",team=storage")).isNotEmpty();
  }

  /** The rollout would never end if the plugin were meant to run on a node without a kubelet. */
  private static void install() {
    Cluster.addNodeWithoutKubelet(
        "windows", "kubernetes.io/os: windows, kubernetes.io/arch: amd64");
    Cluster.addNodeWithoutKubelet(
        "mainframe", "kubernetes.io/os: linux, kubernetes.io/arch: s390x");
    Cluster.addNodeWithoutKubelet(
        "fargate",
        "kubernetes.io/os: linux, kubernetes.io/arch: amd64, eks.amazonaws.com/compute-type:"
            + " fargate");
    Chart.install(
        "--set=platform.openShift=true,pod.labels.team=storage",
        "--set-json=operator.pod=" + SYSTEM_POOL,
        "--set-json=controller.pod=" + SYSTEM_POOL,
        "--set-json=embedded.pod=" + SYSTEM_POOL);
    Chart.awaitRollout();
  }

  private static void addDefaultStorageClass(Kube kube) {
    kube.apply(
        """
        apiVersion: storage.k8s.io/v1
        kind: StorageClass
        metadata: {name: standard, annotations: {storageclass.kubernetes.io/is-default-class: "true"}}
        provisioner: kubernetes.io/no-provisioner
        volumeBindingMode: WaitForFirstConsumer
        """);
    Cluster.localDisk(kube.unique("0"), "standard");
    Cluster.localDisk(kube.unique("1"), "standard");
  }

  /** The writer caches nothing, so that the example's Job finds nothing on its node. */
  private static void writeDataSet(Kube kube, String node) {
    kube.waitFor("condition=Ready", "lfs/data");
    kube.claimWithClass("upload", "ReadWriteMany", "path: " + DataSet.PATH, "cache-size=0");
    kube.apply(
        Kube.podYaml(
                "upload",
                node,
                "upload",
                "for n in 1 2 3 4; do head -c 5000000 /dev/urandom >$n; done")
            .replace("  restartPolicy:", "  tolerations: [{operator: Exists}]\n  restartPolicy:"));
    kube.outputOf("upload");
  }
}
