package io.larder.csi.credentials;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.ServiceAccount;
import io.fabric8.kubernetes.api.model.coordination.v1.Lease;
import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.crds.FileSystem;
import io.larder.csi.cgroup.LocalMembers;
import io.larder.mockapi.MockApiServer;
import io.larder.simulation.ManualEnvironment;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Asks the controller for credentials as node plugins do, over TLS. */
@Tag("slow")
class CredentialServiceTest {
  private static final String REFUSED = "NOT_PERMITTED: the node node-1 gets no credentials";

  @AutoClose private final MockApiServer api = new MockApiServer(() -> ManualEnvironment.START);
  @AutoClose private final TestController controller = new TestController(api);

  @BeforeEach
  void start() {
    api.create(Node.class, "node-1", "spec: {}");
    api.fileSystem("data", Map.of("metaurl", "redis://meta/1", "secret-key", "key"));
    api.patch(
        FileSystem.class,
        "data",
        "spec: {uuid: first, grants: [{namespaces: [vision], read: [/sets]}]}");
    controller.start("a");
  }

  private CredentialClient clientWith(Path token) {
    return new CredentialClient(controller.clock, controller.resources, token);
  }

  private CredentialClient on(String node) {
    return clientWith(controller.tokenOf(node));
  }

  /** The secret key that the client gets, or why it gets none. */
  private String ask(CredentialClient client, boolean stagesBlocks) {
    try {
      return client.access(api.get(FileSystem.class, "data"), stagesBlocks).secretKey().reveal();
    } catch (LarderException e) {
      return e.reason() + ": " + e.getMessage();
    }
  }

  private String askLater(boolean stagesBlocks) {
    controller.clock.jump(ofMinutes(6));
    return ask(on("node-1"), stagesBlocks);
  }

  @Test
  void aNodeGetsCredentialsOnlyWhileOneOfItsPodsMayUseTheFileSystem() {
    api.fileSystem("other", Map.of("metaurl", "redis://meta/2"));
    controller.schedule("ml/elsewhere", "node-2", "ml/data", "ReadWriteMany");
    controller.schedule("ml/unrelated", "node-1", "ml/other", "ReadWriteMany");
    controller.schedule("speech/ungranted", "node-1", "ml/data", "ReadOnlyMany");
    assertThat(askLater(false)).startsWith(REFUSED + " of the FileSystem ml/data, as none of its");
    assertThat(ask(on("node-2"), false)).isEqualTo("key");

    controller.schedule("vision/job", "node-1", "ml/data", "ReadOnlyMany");
    assertThat(ask(on("node-1"), false)).isEqualTo("key");
    api.patchStatus(Pod.class, "vision/job", "phase: Succeeded");
    assertThat(askLater(false)).startsWith(REFUSED);
  }

  @Test
  void aClaimThatOnlyNamesAVolumeDoesNotCount() {
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    api.patch(PersistentVolume.class, "job", "spec: {claimRef: {name: another}}");

    assertThat(askLater(false)).startsWith(REFUSED);
  }

  @Test
  void theClaimOfAnEphemeralVolumeCounts() {
    controller.schedule("ml/job-scratch", "node-2", "data", "ReadWriteMany");
    api.create(
        Pod.class, "job", "spec: {nodeName: node-1, volumes: [{name: scratch, ephemeral: {}}]}");

    assertThat(askLater(false)).isEqualTo("key");
  }

  private void mountPod(String name, String labels, String annotations) {
    api.create(
        Pod.class,
        name,
        ("metadata: {annotations: {%s}, labels: {app.kubernetes.io/component: mount,"
                + " larder.io/file-system-uid: '%s', %s}}, spec: {nodeName: node-1}")
            .formatted(
                annotations, api.get(FileSystem.class, "data").getMetadata().getUid(), labels));
  }

  @Test
  void ofAllMountPodsOnlyThoseOfTheLastReleaseCount() {
    mountPod("larder/new", "app.kubernetes.io/created-by: larder-node-plugin", "");
    mountPod("larder/mirror", "", "kubernetes.io/config.mirror: a");
    mountPod("ml/tenants", "", "");
    assertThat(askLater(true)).startsWith(REFUSED).endsWith("run such a pod there to upload them");

    mountPod("larder/released", "", "");
    assertThat(askLater(true)).isEqualTo("key");
    assertThat(controller.permits()).containsExactly("node-1 ml/data");
  }

  @Test
  void aNodeThatOnlyReadsGetsNoPermit() {
    controller.schedule("vision/granted", "node-1", "ml/data", "ReadWriteMany");
    controller.schedule("ml/reader", "node-1", "ml/data", "ReadOnlyMany");

    assertThat(askLater(true)).isEqualTo("key");
    assertThat(controller.permits()).isEmpty();
  }

  @Test
  void aPermitOutlastsThePodsAndIsForOneNodeAndOneVolume() {
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    assertThat(askLater(true)).isEqualTo("key");
    api.delete(Pod.class, "job");

    on("node-2").retainPermits(Set.of());
    on("node-1").retainPermits(Set.of("ml/data"));
    assertThat(askLater(true)).isEqualTo("key");
    assertThat(ask(on("node-2"), true)).startsWith("NOT_PERMITTED");
    api.patch(FileSystem.class, "data", "spec: {uuid: second}");
    assertThat(askLater(true)).startsWith(REFUSED);
    on("node-1").retainPermits(Set.of());
    assertThat(controller.permits()).isEmpty();
  }

  @Test
  void aPermitOutlastsItsNodeForAMonthAfterItsLastUse() {
    for (String node : List.of("node-1", "gone", "back")) {
      controller.schedule("ml/on-" + node, node, "ml/data", "ReadWriteMany");
      assertThat(ask(on(node), true)).isEqualTo("key");
      api.delete(Pod.class, "on-" + node);
    }

    controller.clock.jump(Duration.ofDays(29));
    controller.clock.settle();
    assertThat(ask(on("back"), true)).isEqualTo("key");
    controller.clock.jump(Duration.ofDays(2));
    controller.clock.settle();

    assertThat(controller.permits()).containsExactlyInAnyOrder("node-1 ml/data", "back ml/data");
  }

  @Test
  void onlyThePluginsTokenForTheServiceIsAccepted() {
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    Map.of(
            "",
            "the request has no bearer token",
            TestController.PLUGINS + ",https://kubernetes.default.svc,node-1",
            "the token is not valid for the audience larder.io/credentials",
            "system:serviceaccount:ml:larder-node-plugin,larder.io/credentials,node-1",
            "the token is not that of " + TestController.PLUGINS,
            TestController.PLUGINS + ",larder.io/credentials,",
            "the token names no node")
        .forEach(
            (token, why) ->
                assertThat(ask(clientWith(controller.fileWith(token)), false))
                    .startsWith("NOT_PERMITTED: " + why));
  }

  @Test
  void aNameCannotLeadToAnotherPathOfTheApi() {
    assertThatThrownBy(() -> on("node-1").members("ml/secrets/data?"))
        .hasMessage("the request's field 'namespace' is not a valid name");
  }

  @Test
  void aServerWithAnotherCertificateGetsNoToken() {
    api.patch(
        Lease.class, "larder/a", "metadata: {annotations: {larder.io/certificate-sha256: '00'}}");

    assertThat(
            api.requestsDuring(
                () ->
                    assertThat(ask(on("node-1"), false))
                        .endsWith("(a: its certificate is not the one in its Lease)")))
        .noneMatch(request -> request.contains("tokenreviews"));
  }

  @Test
  void anyReplicaAnswersAndARestartedOneIsFoundAgain() {
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    CredentialClient client = on("node-1");
    assertThat(ask(client, false)).isEqualTo("key");

    controller.start("b");
    controller.stop("a");
    assertThat(ask(client, false)).isEqualTo("key");
    controller.stop("b");
    assertThat(ask(client, false))
        .contains("the Deployment larder/larder-controller, of which no pod answers")
        .contains("a: Connection refused", "b: Connection refused");
    controller.start("a");
    assertThat(ask(client, false)).isEqualTo("key");
  }

  @Test
  void aRenewalReadsOnlyTheFileSystemAndItsSecretAndNodesShareEvenThat() {
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    FileSystem data = api.get(FileSystem.class, "data");
    CredentialClient client = on("node-1");
    client.access(data, false);
    api.secret("data", Map.of("metaurl", "redis://meta/1", "secret-key", "rotated"));
    controller.clock.jump(ofSeconds(50));

    assertThat(
            api.requestsDuring(
                () -> {
                  for (int i = 0; i < 5; i++) {
                    assertThat(client.access(data, false).secretKey().reveal())
                        .isEqualTo("rotated");
                  }
                }))
        .map(request -> request.replaceFirst(".*/namespaces/", ""))
        .containsExactly("ml/filesystems/data", "ml/secrets/data");
  }

  @Test
  void theAnswerHasAllThatTheControllerReadsIncludingACloudIdentity() {
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    api.create(ServiceAccount.class, "reader", "");
    api.secret(
        "data", Map.of("metaurl", "redis://meta/1", "region", "west", "meta-password", " p "));
    api.patch(
        FileSystem.class,
        "data",
        "spec: {serviceAccountName: reader, identity: {aws: {roleArn:"
            + " 'arn:aws:iam::123456789012:role/data'}}}");
    FileSystem data = api.get(FileSystem.class, "data");

    Access given = on("node-1").access(data, false);

    Access read = data.access(api.client(), controller.resources.installation());
    assertThat(given.storeOptions().hasIdentity()).isTrue();
    assertThat(given.reveal()).isEqualTo(read.reveal());
    assertThat(given.consent()).isEqualTo(read.consent());
    assertThat(given.tenant()).isTrue();
  }

  @Test
  void aMissingSecretIsReportedAsTheControllerSeesIt() {
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    api.delete(Secret.class, "data");

    assertThat(askLater(false))
        .isEqualTo("SECRET_MISSING: there is no Secret 'data' in the namespace ml");
  }

  @Test
  void aNodeLearnsOfItsOwnCacheServersOnly() {
    for (String node : List.of("node-1", "node-2")) {
      api.create(
          Pod.class,
          "on-" + node,
          "metadata: {labels: {app.kubernetes.io/name: larder, app.kubernetes.io/component:"
              + " cache-server, larder.io/cache-group: gpu}}, spec: {nodeName: "
              + node
              + ", containers: [{resources: {requests: {cpu: 2}}}]}");
    }
    String uid = api.get(Pod.class, "on-node-1").getMetadata().getUid();

    assertThat(on("node-1").members("ml"))
        .containsExactly(new LocalMembers.Member("ml", "gpu", uid, 2000));
  }
}
