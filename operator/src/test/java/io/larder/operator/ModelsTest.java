package io.larder.operator;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ServiceAccountTokenProjection;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSetSpec;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.config.WorkloadIdentity;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.WarmupJob;
import io.larder.operator.cachegroup.CacheGroupModel;
import io.larder.operator.filesystem.EmbeddedModel;
import io.larder.operator.warmup.WarmupJobModel;
import io.larder.operator.warmup.WarmupState;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.junit.jupiter.api.Test;

/** Checks the Kubernetes objects that the models build, as plain values. */
public class ModelsTest {
  private static final Installation CHART =
      Installation.parse(
          """
          {"namespace": "larder", "namespaces": [], "pods": {"image": "larder:test", "pullPolicy": "Never", "freeSpaceRatio": "0.2", "pullSecrets": []},
           "embedded": {"redis": {"image": "redis", "command": "redis-server"}, "store": {"image": "weed", "command": "weed"}}, "consent": {"ambientCredentials": [], "directoryStores": {}}}\
          """);
  private static final FileSystem DATA = parse(FileSystem.class, "{secretRef: {name: keys}}");

  public static <T> T parse(Class<T> kind, String spec) {
    return new KubernetesSerialization()
        .unmarshal(
            "apiVersion: larder.io/v1alpha1\nkind: "
                + kind.getSimpleName()
                + "\nmetadata: {name: gpu, namespace: ml, uid: u-1, generation: 1}\nspec: "
                + spec,
            kind);
  }

  private static Container server(String spec) {
    return new CacheGroupModel(parse(CacheGroup.class, spec), DATA, CHART)
        .statefulSet(1)
        .getSpec()
        .getTemplate()
        .getSpec()
        .getContainers()
        .getFirst();
  }

  @Test
  void aSizeIsAKubernetesQuantityAndANodesDiskKeepsClearOfEviction() {
    assertThat(server("{cache: {size: 1G}}").getArgs())
        .contains("--cache-size=1000000000B", "--free-space-ratio=0.2");
    assertThat(server("{cache: {size: 1.5Gi}, options: [free_space_ratio 0.3]}").getArgs())
        .contains("--cache-size=1610612736B", "--free-space-ratio=0.3");
  }

  @Test
  void aCacheInMemoryIsAddedToTheMemoryRequest() {
    assertThat(server("{cache: {size: 1Gi, memory: {}}}").getResources().getRequests())
        .containsEntry("memory", new Quantity("1536Mi"));
  }

  @Test
  void aMemberGetsItsFileSystemsIdentityAndATokenForThatCloudAlone() {
    FileSystem fileSystem =
        parse(
            FileSystem.class,
            "{secretRef: {name: keys}, serviceAccountName: data, identity: {aws: {roleArn:"
                + " 'arn:aws:iam::1:role/data'}}}");
    PodSpec pod =
        new CacheGroupModel(parse(CacheGroup.class, "{cache: {size: 1Gi}}"), fileSystem, CHART)
            .statefulSet(1)
            .getSpec()
            .getTemplate()
            .getSpec();

    assertThat(pod.getAutomountServiceAccountToken()).isFalse();
    assertThat(pod.getContainers().getFirst().getEnv())
        .contains(
            new EnvVar(
                WorkloadIdentity.VARIABLE,
                new WorkloadIdentity.Aws("arn:aws:iam::1:role/data", "").encode(),
                null));
    assertThat(pod.getVolumes())
        .filteredOn(volume -> volume.getName().equals("secret"))
        .flatExtracting(volume -> volume.getProjected().getSources())
        .extracting(source -> source.getServiceAccountToken())
        .containsExactly(
            null,
            new ServiceAccountTokenProjection(
                "sts.amazonaws.com", 43_200L, "workload-identity-token"));
  }

  @Test
  void optionsCannotContradictTheFields() {
    assertThatThrownBy(() -> server("{cache: {size: 1Gi}, options: [cache-dir=/]}"))
        .hasMessageContaining("may not set cache-dir");
  }

  @Test
  void aPathIsNeitherAFlagNorExpanded() {
    WarmupJob warmup = parse(WarmupJob.class, "{cacheGroup: gpu, paths: ['--help', '/$(HOME)']}");
    Job job =
        new WarmupJobModel(
                warmup,
                WarmupState.of(warmup, Instant.EPOCH),
                WarmupJobModel.Scope.of("/"),
                DATA,
                CHART)
            .job();

    assertThat(job.getSpec().getTemplate().getSpec().getContainers().getFirst().getArgs())
        .endsWith("--", "--help", "/$$(HOME)");
  }

  @Test
  void aMixedGroupLeavesTheDiskToMountsAndGivesEachNodeOneMember() {
    List<DaemonSet> sets =
        new CacheGroupModel(
                parse(
                    CacheGroup.class,
                    "{mode: Mixed, cache: {size: 1Gi}, options: [group-replicas=2], overrides:"
                        + " [{name: big, nodeLabel: type, values: [a, b], hostNetwork: true,"
                        + " options: [group-zone=z], cache: {size: 4Gi, hostPath: {paths: [/nvme0,"
                        + " /nvme1]}}}, {name: small, nodeLabel: rack, values: [r]}]}"),
                DATA,
                CHART)
            .daemonSets();
    List<PodSpec> pods = sets.stream().map(set -> set.getSpec().getTemplate().getSpec()).toList();

    assertThat(sets)
        .extracting(set -> set.getMetadata().getName())
        .containsExactly("gpu-cache.big", "gpu-cache.small", "gpu-cache");
    assertThat(pods)
        .extracting(
            pod ->
                pod
                    .getAffinity()
                    .getNodeAffinity()
                    .getRequiredDuringSchedulingIgnoredDuringExecution()
                    .getNodeSelectorTerms()
                    .getFirst()
                    .getMatchExpressions()
                    .stream()
                    .map(rule -> rule.getKey() + " " + rule.getOperator())
                    .toList())
        .containsExactly(
            List.of("type In"),
            List.of("type NotIn", "rack In"),
            List.of("type NotIn", "rack NotIn"));
    assertThat(pods).extracting(PodSpec::getHostNetwork).containsExactly(true, null, null);
    assertThat(pods.getFirst().getContainers().getFirst().getArgs())
        .contains(
            "--free-space-ratio=0.3",
            "--group-replicas=2",
            "--group-zone=z",
            "--cache-dir=/var/cache/larder:/var/cache/larder-1",
            "--group-member=$(NODE_NAME).ml")
        .doesNotContain("--group-zone=$(ZONE)");
  }

  @Test
  void anEmbeddedServerKeepsItsDataThroughAnUpdateAndByDefaultThroughADeletion() {
    var model =
        new EmbeddedModel(
            parse(
                FileSystem.class,
                "{embedded: {metadataSize: 1Gi, storeSize: 9Gi, deletionPolicy: Retain}}"),
            CHART);
    StatefulSetSpec onClaim =
        model.statefulSet(EmbeddedModel.Server.S3, Optional.of("disk"), "uid").getSpec();
    StatefulSetSpec onEmptyDir =
        model.statefulSet(EmbeddedModel.Server.REDIS, Optional.empty(), "uid").getSpec();

    assertThat(onClaim.getPersistentVolumeClaimRetentionPolicy().getWhenDeleted())
        .isEqualTo("Retain");
    assertThat(onClaim.getVolumeClaimTemplates().getFirst().getSpec().getResources().getRequests())
        .containsValue(new Quantity("9Gi"));
    assertThat(onEmptyDir.getUpdateStrategy().getType()).isEqualTo("OnDelete");
    assertThat(model.secret(Set.of(EmbeddedModel.Server.REDIS), () -> "pw").getStringData())
        .containsEntry("metaurl", "redis://:pw@gpu-larder-redis.ml.svc:6379/1")
        .doesNotContainKey("bucket");
  }
}
