package io.larder.csi.mountpod;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.crds.Installation;
import io.larder.csi.volume.MountPodOptions;
import io.larder.testkit.TestAuthority;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class MountPodModelTest {
  private static final String CHART =
      """
      namespace: larder
      pods: {image: larder, pullSecrets: []}
      node: {cacheDir: /cache}
      mountPods: {resources: {}, env: [{name: AWS_REGION, value: us-west-2}]}
      consent: {ambientCredentials: [trusted], directoryStores: {}}
      additions:
        env: [{name: AWS_REGION, value: eu-west-1}, {name: HTTPS_PROXY, value: 'proxy:3128'}]
        identityLabels: {azure.workload.identity/use: 'true'}
      """;

  private final TestAuthority authority = new TestAuthority();

  private Pod podFor(String namespace) {
    return podFor(namespace, /* hasOwnIdentity= */ false);
  }

  private Pod podFor(String namespace, boolean hasOwnIdentity) {
    var spec =
        new MountSpec(1, namespace, "data", "uid", List.of(), MountPodOptions.parse(Map.of()));
    return new MountPodModel(
            "node-1",
            Installation.parse(CHART).withCaBundle(authority.certificateFile()),
            new ServedMount("mount", Path.of("/mounts/socket"), spec, () -> hasOwnIdentity))
        .pod("larder");
  }

  @Test
  void aMountPodGetsTheBundleAndTheVariablesOfWhichTheIdentitysWin() {
    Pod pod = podFor("ml");
    assertThat(pod.getMetadata().getAnnotations())
        .containsEntry("larder.io/ca-bundle", authority.pem());
    assertThat(pod.getSpec().getContainers().getFirst().getEnv())
        .map(variable -> variable.getName() + "=" + variable.getValue())
        .contains(
            "HTTPS_PROXY=proxy:3128", "AWS_REGION=us-west-2", "SSL_CERT_FILE=/etc/larder/ca/ca.crt")
        .doesNotContain("AWS_REGION=eu-west-1");
  }

  @Test
  void onlyTheMountOfATrustedNamespaceAsksForAnIdentity() {
    assertThat(podFor("trusted").getSpec().getServiceAccountName()).isEqualTo("larder-mount");
    assertThat(podFor("trusted").getMetadata().getLabels())
        .containsEntry("azure.workload.identity/use", "true");
    assertThat(podFor("ml").getSpec().getServiceAccountName()).isNull();
    assertThat(podFor("ml").getMetadata().getLabels())
        .doesNotContainKey("azure.workload.identity/use");
  }

  @Test
  void theMountOfAFileSystemWithItsOwnIdentityGetsNoneOfLarders() {
    Pod pod = podFor("trusted", /* hasOwnIdentity= */ true);

    assertThat(pod.getSpec().getServiceAccountName()).isNull();
    assertThat(pod.getMetadata().getLabels()).doesNotContainKey("azure.workload.identity/use");
  }

  /** A kubelet that runs in a container, as on Talos, would fail the check that a type asks for. */
  @Test
  void theCachesHostPathHasNoType() {
    assertThat(podFor("ml").getSpec().getVolumes())
        .filteredOn(volume -> volume.getName().equals("cache-0"))
        .extracting(
            volume -> volume.getHostPath().getPath(), volume -> volume.getHostPath().getType())
        .containsExactly(tuple("/cache/ml/data", null));
  }
}
