package io.larder.operator.filesystem;

import static io.larder.operator.TestOperator.condition;
import static java.time.Duration.ofMinutes;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.testkit.Await;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Reconciles FileSystems against a real Redis and a real S3 server. */
@Tag("slow")
class FileSystemReconcilerTest {
  private static final Map<String, String> KEYS =
      Map.of("access-key", S3Server.ACCESS_KEY, "secret-key", S3Server.SECRET_KEY);

  /** Storing the first object in this bucket also waits until the server is ready. */
  private static TestBucket existing;

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;

  @BeforeAll
  static void startS3() {
    existing = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    existing.put("sets/one", "text");
  }

  /**
   * Returns a Secret in the format of JuiceFS's CSI driver. Volumes with different names can share
   * a bucket.
   */
  private static Map<String, String> secretFor(String volume) {
    return with(
        KEYS,
        "name",
        volume,
        "metaurl",
        RedisServer.shared().newDatabase(),
        "storage",
        "s3",
        "bucket",
        S3Server.shared().urlOf(existing.name()),
        "envs",
        "{AWS_REGION: us-east-1}",
        "format-options",
        "trash-days=0,block-size=1024");
  }

  private static Map<String, String> with(Map<String, String> secret, String... keysAndValues) {
    var changed = new HashMap<>(secret);
    for (int i = 0; i < keysAndValues.length; i += 2) {
      changed.put(keysAndValues[i], keysAndValues[i + 1]);
    }
    return changed;
  }

  private String ready(String name) {
    return operator.ready(FileSystem.class, name);
  }

  private String readyWith(String name, Map<String, String> secret) {
    api.fileSystem(name, secret);
    return ready(name);
  }

  @Test
  void anEmptyRedisIsFormattedOnceItsSecretComesAndJuiceFsReadsTheVolume() {
    api.create(
        FileSystem.class, "data", "spec: {secretRef: {name: data}, formatOptions: [compress=lz4]}");
    assertThat(ready("data"))
        .isEqualTo("False SecretMissing: there is no Secret 'data' in the namespace ml");

    Map<String, String> secret = secretFor("formatted");
    api.secret("data", secret);
    FileSystem made = operator.reconcile(FileSystem.class, "data");

    assertThat(condition(made, "Ready"))
        .startsWith("True Ready: Redis and the bucket hold the volume 'formatted'");
    assertThat(TestVolume.juicefs("status", secret.get("metaurl")).output())
        .contains(made.getStatus().uuid(), "\"BlockSize\": 1024", "\"Compression\": \"lz4\"");
    assertThat(S3Server.shared().keysUnder(existing.name(), "formatted/larder_probe/")).isEmpty();
    assertThat(api.events("data"))
        .map(event -> event.split(":", -1)[0])
        .containsExactly("SecretMissing", "Ready");
  }

  @Test
  void settingsOfJuiceFsThatHaveNoEffectAreReportedOnceAndDoNoHarm() {
    Map<String, String> secret = operator.newVolume();
    api.fileSystem(
        "data", with(secret, "envs", "{TZ: Asia/Shanghai}", "configs", "{ca: /etc/ssl/certs}"));

    assertThat(ready("data")).startsWith("True Ready");
    assertThat(condition(operator.reconcile(FileSystem.class, "data"), "SettingsIgnored"))
        .startsWith("True")
        .contains("TZ", "configs");
    assertThat(api.events("data"))
        .filteredOn(event -> event.startsWith("SettingsIgnored"))
        .hasSize(1);

    api.delete(Secret.class, "data");
    api.secret("data", secret);
    assertThat(condition(operator.reconcile(FileSystem.class, "data"), "SettingsIgnored"))
        .isEqualTo("none");
  }

  @Test
  void anExistingVolumeIsAdoptedWithItsFiguresAndItsReadOnlyMounts() {
    String url = RedisServer.shared().newDatabase();
    TestVolume.juicefs(
            "format", "--storage=file", "--bucket=" + operator.scratch + "/blocks", url, "adopted")
        .output();
    RedisServer.call(url, "MSET", "usedSpace", 8192, "totalInodes", 2);
    api.fileSystem("data", Map.of("metaurl", url + "\n"));
    String uid = api.get(FileSystem.class, "data").getMetadata().getUid();
    for (String pod : List.of("serving", "successor")) {
      api.create(
          Pod.class,
          "larder/" + pod,
          "metadata: {labels: {larder.io/file-system-uid: '"
              + uid
              + "', larder.io/read-only: 'true', larder.io/mount: one}}");
    }

    assertThat(operator.reconcile(FileSystem.class, "data").getStatus())
        .extracting("volume", "usedBytes", "inodes", "clients")
        .containsExactly("adopted", 8192L, 2L, 1L);
  }

  @Test
  void aBrokenFileSystemSaysWhyInOneSentenceAndRecovers() {
    Map<String, String> good = secretFor("broken");
    String url = good.get("metaurl");
    assertThat(readyWith("data", good)).startsWith("True");

    assertThat(
            readyWith(
                "password", Map.of("metaurl", url.replace(RedisServer.PASSWORD, "wrong-MARKER"))))
        .matches(
            "False MetadataDenied: Redis at redis://[0-9.:/]+ refused the user name or password");
    assertThat(
            readyWith(
                "bucket", Map.of("metaurl", url, "bucket", S3Server.shared().urlOf("absent"))))
        .matches("False BucketMissing: the bucket 'absent' at \\S+ does not exist");
    assertThat(readyWith("unformatted", Map.of("metaurl", RedisServer.shared().newDatabase())))
        .matches("False NotFormatted: Redis at \\S+ holds no volume; .*");
    api.create(CacheGroup.class, "stuck", "spec: {fileSystem: password, cache: {size: 1Gi}}");
    assertThat(operator.ready(CacheGroup.class, "stuck"))
        .startsWith("False FileSystemNotReady")
        .endsWith("refused the user name or password");
    assertThat(api.names(StatefulSet.class)).isEmpty();
    assertThat(api.events("password"))
        .singleElement()
        .asString()
        .endsWith("refused the user name or password")
        .doesNotContain("MARKER");

    api.secret("password", Map.of("metaurl", url));
    assertThat(ready("password")).startsWith("True");
  }

  @Test
  void noVolumeIsFormattedOverAnotherOrInThePlaceOfOneThatWasLost() {
    assertThat(readyWith("lost", secretFor("lost"))).startsWith("True");
    String uuid = api.get(FileSystem.class, "lost").getStatus().uuid();

    assertThat(readyWith("occupied", secretFor("lost")))
        .startsWith("False WrongVolume")
        .contains("already has objects");
    Map<String, String> other = secretFor("other");
    api.secret("lost", other);
    assertThat(ready("lost"))
        .startsWith("False NotFormatted")
        .contains("none is formatted in its place");
    assertThat(RedisServer.call(other.get("metaurl"), "DBSIZE")).isEqualTo("0");
    assertThat(readyWith("other", other)).startsWith("True");
    assertThat(ready("lost")).startsWith("False WrongVolume").contains("in place of " + uuid);

    api.patch(
        FileSystem.class,
        "lost",
        "spec: {uuid: '" + api.get(FileSystem.class, "other").getStatus().uuid() + "'}");
    assertThat(ready("lost")).startsWith("True");
  }

  @Test
  void aBucketThatRefusesWritesIsReadyOnlyAsReadOnlyAndOneThatIsDownIsNotReady() {
    Map<String, String> secret = secretFor("refusing");
    assertThat(readyWith("first", secret)).startsWith("True");
    try (var proxy = new FaultProxy(secret.get("bucket"))) {
      proxy.onPut(FaultProxy.Action.CUT);

      assertThat(readyWith("data", with(secret, "bucket", proxy.url())))
          .startsWith("False StoreUnavailable: cannot write an object");
      api.patch(FileSystem.class, "data", "spec: {readOnly: true}");
      assertThat(ready("data")).startsWith("True");
      proxy.setRule(_ -> FaultProxy.Action.CUT);
      assertThat(ready("data")).startsWith("False StoreUnavailable: cannot reach the bucket");
    }
  }

  @Test
  void aNamespaceWithNoConsentGetsNeitherLardersIdentityNorTheHost() {
    Map<String, String> keyless =
        Map.of(
            "metaurl",
            RedisServer.shared().newDatabase(),
            "bucket",
            S3Server.shared().urlOf(existing.name()));

    assertThat(readyWith("ambient", keyless))
        .startsWith("False StoreDenied")
        .endsWith("consent.ambientCredentials");
    assertThat(readyWith("tenant/directory", operator.newVolume()))
        .startsWith("False Unsupported")
        .endsWith("consent.directoryStores");
    assertThat(
            readyWith(
                "climbing",
                with(operator.newVolume(), "bucket", operator.scratch + "/blocks/../outside")))
        .startsWith("False Unsupported")
        .endsWith("consent.directoryStores");
    assertThat(readyWith("socket", Map.of("metaurl", "unix://" + operator.scratch + "/redis.sock")))
        .startsWith("False Unsupported")
        .contains("Unix socket");
    assertThat(readyWith("directory", operator.newVolume())).startsWith("True");
  }

  @Test
  void aBucketIsReadyWithNoServerAndItsMistakesAreNamed() {
    String spec =
        "spec: {type: Bucket, bucket: {url: '%s', endpoint: '" + existing.endpoint() + "'}%s}";
    api.secret("keys", KEYS);
    api.create(
        FileSystem.class,
        "sets",
        spec.formatted(existing.url("sets"), ", secretRef: {name: keys}"));
    api.create(
        FileSystem.class, "absent", spec.formatted("s3://absent", ", secretRef: {name: keys}"));

    api.create(FileSystem.class, "keyless", spec.formatted(existing.url("sets"), ""));

    assertThat(ready("sets")).startsWith("True Ready: " + existing.url("sets"));
    assertThat(ready("absent")).startsWith("False BucketMissing").contains("absent");
    assertThat(ready("keyless"))
        .startsWith("False StoreDenied")
        .contains("consent.ambientCredentials");
    assertThat(api.names(StatefulSet.class)).isEmpty();
  }

  @Test
  void aDeletionWaitsForClaimsAndGroupsAndLeavesTheData() {
    String url = operator.readyFileSystem().get("metaurl");
    String volume =
        "spec: {persistentVolumeReclaimPolicy: %s, claimRef: {namespace: ml, name: a}, csi:"
            + " {driver: csi.larder.io, volumeAttributes: {fileSystem: %s}}}, status: {phase: %s}";
    api.create(CacheGroup.class, "east", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    api.create(PersistentVolume.class, "bound", volume.formatted("Retain", "data", "Bound"));
    api.create(
        PersistentVolume.class, "deleting", volume.formatted("Delete", "ml/data", "Released"));
    api.create(
        PersistentVolume.class, "retained", volume.formatted("Retain", "ml/data", "Released"));
    api.create(
        PersistentVolume.class, "foreign", volume.formatted("Delete", "other/data", "Bound"));

    api.delete(FileSystem.class, "data");
    FileSystem waiting = operator.reconcile(FileSystem.class, "data");
    assertThat(condition(waiting, "InUse"))
        .isEqualTo("True InUse: its deletion waits for cachegroup/east, pv/bound, pv/deleting");
    assertThat(condition(waiting, "Ready")).startsWith("True");

    api.delete(CacheGroup.class, "east");
    api.delete(PersistentVolume.class, "bound");
    assertThat(condition(operator.reconcile(FileSystem.class, "data"), "InUse"))
        .endsWith("waits for pv/deleting");
    api.delete(Secret.class, "data");

    assertThat(operator.reconcile(FileSystem.class, "data")).isNull();
    assertThat(RedisServer.call(url, "EXISTS", "setting")).isEqualTo("1");
  }

  @Test
  void aDeletionWaitsForSnapshotsThatAreInUseOrCanStillBeDeleted() {
    operator.readyFileSystem();
    var contents = api.client().genericKubernetesResources(SnapshotContents.KIND);
    String content =
        """
        apiVersion: snapshot.storage.k8s.io/v1
        kind: VolumeSnapshotContent
        metadata: {name: %s, annotations: {%s}}
        spec: {driver: csi.larder.io, deletionPolicy: %s, source: {snapshotHandle: s1/%s/%s}}
        """;
    String released = "snapshot.storage.kubernetes.io/volumesnapshot-being-deleted: 'yes'";
    String tag = "0".repeat(24);
    for (String text :
        List.of(
            content.formatted("bound", "", "Retain", "ml/data", tag),
            content.formatted("deleting", released, "Delete", "ml/data", tag),
            content.formatted("retained", released, "Retain", "ml/data", tag),
            content.formatted("foreign", "", "Delete", "ml/other", tag))) {
      contents
          .resource(
              api.client()
                  .getKubernetesSerialization()
                  .unmarshal(text, GenericKubernetesResource.class))
          .create();
    }

    api.delete(FileSystem.class, "data");

    assertThat(condition(operator.reconcile(FileSystem.class, "data"), "InUse"))
        .endsWith("waits for volumesnapshotcontent/bound, volumesnapshotcontent/deleting");
    contents.withName("bound").delete();
    api.delete(Secret.class, "data");
    assertThat(operator.reconcile(FileSystem.class, "data")).isNull();
  }

  @Test
  void theNewestBackupIsShownAndAVolumeWithNoWriterIsCleanedUp() {
    Map<String, String> secret = secretFor("kept");
    String url = secret.get("metaurl");
    assertThat(readyWith("data", secret)).startsWith("True");
    assertThat(operator.reconcile(FileSystem.class, "data").getStatus().lastBackupTime()).isNull();

    existing.put("kept/meta/dump-2026-01-02-030405.json.gz", "text");
    RedisServer.call(url, "ZADD", "delfiles", 1, "900:0");
    assertThat(operator.reconcile(FileSystem.class, "data").getStatus().lastBackupTime())
        .as("backups are listed once a minute")
        .isNull();
    operator.clock.advance(ofMinutes(1));
    assertThat(operator.reconcile(FileSystem.class, "data").getStatus().lastBackupTime())
        .isEqualTo("2026-01-02T03:04:05Z");
    Await.await()
        .until(
            () -> {
              operator.reconcile(FileSystem.class, "data");
              return RedisServer.call(url, "EXISTS", "delfiles", "allSessions").equals("0");
            });
  }
}
