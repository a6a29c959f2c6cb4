package io.larder.operator.filesystem;

import static io.larder.operator.TestOperator.condition;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.Service;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.base.Json;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/**
 * Checks the objects that the operator makes for a FileSystem's embedded servers. No pod really
 * runs.
 */
class EmbeddedServersTest {
  private static final String REDIS = "data-larder-redis";
  private static final String STORE = "data-larder-s3";

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;

  private FileSystem create(String embedded) {
    api.create(FileSystem.class, "data", "spec: {embedded: {" + embedded + "}}");
    return reconcile();
  }

  private FileSystem reconcile() {
    return operator.reconcile(FileSystem.class, "data");
  }

  private List<HasMetadata> servers() {
    return Stream.of(StatefulSet.class, Service.class, Secret.class)
        .<HasMetadata>flatMap(kind -> api.list(kind).stream())
        .toList();
  }

  private List<String> uids() {
    return servers().stream().map(object -> object.getMetadata().getUid()).sorted().toList();
  }

  private List<String> classesOf(String server) {
    return api.get(StatefulSet.class, server).getSpec().getVolumeClaimTemplates().stream()
        .map(claim -> claim.getSpec().getStorageClassName())
        .toList();
  }

  private void defaultClass(String name, String provisioner) {
    operator.clock.advance(ofSeconds(1));
    api.create(
        StorageClass.class,
        name,
        "metadata: {annotations: {storageclass.kubernetes.io/is-default-class: 'true'}},"
            + " provisioner: "
            + provisioner);
  }

  @Test
  void theVolumeIsFormattedOnceBothServersRunAndSaysWhatItLacks() {
    assertThat(condition(create(""), "Durable"))
        .startsWith("False EmptyDir")
        .contains("no default StorageClass");
    assertThat(api.names(StatefulSet.class))
        .containsExactly(REDIS, STORE)
        .isEqualTo(api.names(Service.class));
    assertThat(api.get(StatefulSet.class, REDIS).getSpec().getUpdateStrategy().getType())
        .isEqualTo("OnDelete");
    assertThat(reconcile().readSecrets(api.client(), List.of("data-larder")).get("metaurl"))
        .matches("redis://:[0-9a-f]{40}@data-larder-redis.ml.svc:6379/1");
    api.secret(
        "data-larder",
        operator.newVolume()); // The names of the Services do not resolve in this test.

    api.patchStatus(StatefulSet.class, REDIS, "readyReplicas: 1");
    api.create(
        Pod.class,
        STORE + "-0",
        "metadata: {labels: "
            + Json.write(api.get(StatefulSet.class, STORE).getMetadata().getLabels())
            + "}, status: {message: no room}");
    assertThat(condition(reconcile(), "Ready"))
        .startsWith("False ServersStarting")
        .endsWith("the pod data-larder-s3-0 says: no room");
    api.patchStatus(StatefulSet.class, STORE, "readyReplicas: 1");

    assertThat(condition(reconcile(), "Ready")).startsWith("True");
  }

  @Test
  void onlyWhatTheSecretLacksIsRun() {
    api.secret("own", Map.of("storage", "file", "bucket", operator.scratch + "/blocks"));
    api.create(FileSystem.class, "data", "spec: {secretRef: {name: own}, embedded: {}}");

    reconcile();

    assertThat(api.names(StatefulSet.class)).containsExactly(REDIS);
  }

  @Test
  void theNewestDefaultClassThatIsNotLardersIsChosenOnceAndForAll() {
    defaultClass("old", "disks");
    defaultClass("new", "disks");
    defaultClass("larder", "csi.larder.io");

    assertThat(condition(create(""), "Durable")).startsWith("True Claims");
    Map<String, String> credentials = api.get(Secret.class, "data-larder").getData();
    defaultClass("newest", "disks");
    operator.restart();
    reconcile();

    assertThat(List.of(classesOf(REDIS), classesOf(STORE))).containsOnly(List.of("new"));
    assertThat(api.get(Secret.class, "data-larder").getData()).isEqualTo(credentials);
  }

  @Test
  void retainedClaimsDecideTheClassAndTheDeletionPolicyDecidesTheirRetention() {
    api.create(
        PersistentVolumeClaim.class, "data-" + REDIS + "-0", "spec: {storageClassName: earlier}");
    Supplier<String> whenDeleted =
        () ->
            api.get(StatefulSet.class, REDIS)
                .getSpec()
                .getPersistentVolumeClaimRetentionPolicy()
                .getWhenDeleted();

    create("storageClassName: named");
    assertThat(List.of(classesOf(REDIS), classesOf(STORE)))
        .containsExactly(List.of("earlier"), List.of("named"));
    assertThat(whenDeleted.get()).isEqualTo("Retain");

    api.patch(FileSystem.class, "data", "spec: {embedded: {deletionPolicy: Delete}}");
    reconcile();
    assertThat(whenDeleted.get()).isEqualTo("Delete");
  }

  @Test
  void theServersHaveNoOwnerAndAreDeletedOnlyAfterTheirUsers() {
    create("");
    List<String> before = uids();
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    assertThat(servers())
        .as("what a foreground deletion must not remove")
        .hasSize(5)
        .allMatch(object -> object.getMetadata().getOwnerReferences().isEmpty());

    api.delete(FileSystem.class, "data");
    api.delete(
        ConfigMap.class,
        api.names(ConfigMap.class)
            .getFirst()); // A foreground deletion removes the marker in this way.
    assertThat(condition(reconcile(), "InUse")).contains("cachegroup/gpu");
    assertThat(uids()).isEqualTo(before);

    api.delete(CacheGroup.class, "gpu");
    assertThat(reconcile()).isNull();
    assertThat(servers()).isEmpty();
    assertThat(api.names(ConfigMap.class)).isEmpty();
  }

  @Test
  void orphanedServersStayAndTheNextFileSystemTakesThem() {
    create("deletionPolicy: Delete");
    List<String> before = uids();

    api.delete(FileSystem.class, "data");
    // The garbage collector does this for --cascade=orphan.
    api.patch(
        ConfigMap.class,
        api.names(ConfigMap.class).getFirst(),
        "metadata: {ownerReferences: null}");
    assertThat(reconcile()).isNull();

    assertThat(condition(create("deletionPolicy: Delete"), "Ready"))
        .startsWith("False ServersStarting");
    assertThat(uids()).isEqualTo(before);
    api.delete(FileSystem.class, "data");
    reconcile();
    assertThat(servers()).isEmpty();
  }

  @Test
  void somebodyElsesObjectIsNeitherChangedNorDeleted() {
    Service theirs = api.create(Service.class, REDIS, "spec: {clusterIP: None}");

    assertThat(condition(create(""), "Ready"))
        .endsWith("the Service 'data-larder-redis' belongs to something else, and is in the way");
    api.delete(FileSystem.class, "data");
    reconcile();

    assertThat(servers()).containsExactly(theirs);
  }

  @Test
  void aBucketGetsARedisOnlyForItsFirstGroup() {
    api.create(
        FileSystem.class,
        "data",
        "spec: {type: Bucket, bucket: {url: 's3://sets', endpoint: '" + api.url() + "'}}");
    api.patchStatus(
        FileSystem.class,
        "data",
        "observedGeneration: 1, conditions: [{type: Ready, status: 'True'}]");
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");

    assertThat(operator.ready(CacheGroup.class, "gpu")).startsWith("False ServersStarting");
    assertThat(api.names(StatefulSet.class)).containsExactly(REDIS);
    assertThat(classesOf(REDIS)).isEmpty();
  }
}
