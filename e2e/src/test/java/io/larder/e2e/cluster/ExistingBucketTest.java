package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.ObjectTree;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestBucket;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests FileSystems of the type Bucket. */
@OnCluster
@Tag("long")
class ExistingBucketTest {
  private static final String SLOW_START =
      "spec: {template: {spec: {initContainers: [{name: late, image: 'busybox:1.37',"
          + " imagePullPolicy: Never, command: [sleep, '15'], securityContext:"
          + " {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}}]}}}";

  private final Kube kube = Kube.newNamespace();
  private final String node = Cluster.nodes().getFirst();

  private static Map<String, String> keysFor(TestBucket bucket) {
    return Map.of(
        "access-key",
        S3Server.ACCESS_KEY,
        "secret-key",
        S3Server.SECRET_KEY,
        "endpoint",
        bucket.endpoint());
  }

  @Test
  void aWarmBucketIsReadThroughAGroupWhoseRedisTheOperatorRuns() {
    ObjectTree tree = ObjectTree.make();
    TestBucket bucket = tree.uploadedTo(TestBucket.on(TestBucket.Server.SEAWEEDFS), "imagenet");
    kube.secret("datasets", keysFor(bucket));
    kube.apply(
        Examples.read(kube, "bucket.yaml")
            .replace(
                "\nprovisioner:",
                "\nmountOptions: [" + Cluster.LONG_GROUP_TIMEOUTS + "]\nprovisioner:")
            .replace("s3://datasets/", bucket.url("")));
    kube.resource("WarmupJob", "all", "{cacheGroup: datasets, paths: [/]}").output();
    kube.waitFor("condition=Complete", "warmupjob/all");
    assertThat(kube.row("lfs/datasets")).contains("True", bucket.url("imagenet"));

    long before = S3Server.shared().bytesServed(bucket.name());
    kube.pod("reader", node, "datasets", DataSet.CHECKSUMS);
    assertThat(kube.outputOf("reader")).isEqualTo(tree.checksums());
    assertThat(S3Server.shared().bytesServed(bucket.name())).isEqualTo(before);

    // Delay Redis's start, so that it is still down when the warm-up's Job starts.
    kube.patch("statefulset/datasets-larder-redis", SLOW_START);
    kube.run("delete", "pod", "datasets-larder-redis-0");
    kube.resource("WarmupJob", "again", "{cacheGroup: datasets, paths: [/]}").output();
    kube.waitFor("condition=Complete", "warmupjob/again");
    assertThat(S3Server.shared().bytesServed(bucket.name()))
        .as("after Redis lost all")
        .isEqualTo(before);

    kube.delete();
  }

  @Test
  void aBucketWithNoGroupNeedsNoRedisAndTakesWritesFromAnFsGroup() {
    ObjectTree tree = ObjectTree.make();
    TestBucket bucket = tree.uploadedTo(TestBucket.on(TestBucket.Server.MOTO), "sets/one");
    kube.secret(
        "moto", Map.of("access-key", S3Server.ACCESS_KEY, "secret-key", S3Server.SECRET_KEY));
    kube.resource(
            "FileSystem",
            "moto",
            "{type: Bucket, bucket: {url: '%s', endpoint: '%s'}, secretRef: {name: moto}}"
                .formatted(bucket.url("sets"), bucket.endpoint()))
        .output();
    kube.storageClass(
        "moto",
        "fileSystem: " + kube.namespace() + "/moto, path: /one",
        "mountOptions: [writable]");
    kube.storageClass("moto-own", "fileSystem: " + kube.namespace() + "/moto", "");
    kube.claim("moto", "moto", "ReadWriteMany");
    kube.claim("moto-own", "moto-own", "ReadWriteMany");
    kube.apply(
        Kube.podYaml("writer", node, "moto", DataSet.CHECKSUMS + "; mkdir out; echo done >out/log")
            .replace("runAsUser: 1000", "runAsUser: 1000, fsGroup: 2000"));

    assertThat(kube.outputOf("writer")).isEqualTo(tree.checksums());
    assertThat(bucket.rclone("cat", bucket.remote("sets/one/out/log")).output()).isEqualTo("done");
    assertThat(kube.names("statefulsets")).noneMatch(name -> name.contains("moto"));
    kube.awaitEvent("moto-own", "the class needs the parameter 'path'");
  }

  @Test
  void aMisconfiguredBucketIsReportedWithTheCause() {
    String bucket =
        "type: Bucket, bucket: {url: 's3://absent', endpoint: '%s'}"
            .formatted(TestBucket.on(TestBucket.Server.SEAWEEDFS).endpoint());
    kube.resource("FileSystem", "keyless", "{" + bucket + "}").output();
    kube.secret(
        "keys", Map.of("access-key", S3Server.ACCESS_KEY, "secret-key", S3Server.SECRET_KEY));
    kube.resource("FileSystem", "absent", "{" + bucket + ", secretRef: {name: keys}}").output();

    assertThat(kube.messageFor("lfs/keyless", "Ready", "StoreDenied"))
        .contains("consent.ambientCredentials");
    assertThat(kube.messageFor("lfs/absent", "Ready", "BucketMissing")).contains("absent");
    Map.of("{type: Bucket}", "go together", "{" + bucket + ", embedded: {}}", "are for volumes")
        .forEach(
            (spec, message) ->
                assertThat(kube.resource("FileSystem", "wrong", spec).run().err())
                    .contains(message));
    assertThat(
            kube.resource("FileSystem", "keyless", "{" + bucket.replace("absent", "other") + "}")
                .run()
                .err())
        .contains("cannot change");
  }
}
