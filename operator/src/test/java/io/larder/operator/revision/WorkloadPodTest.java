package io.larder.operator.revision;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.LocalObjectReference;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.base.TextFiles;
import io.larder.operator.revision.WorkloadPod.Change;
import io.larder.testkit.Machine;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Checks what each change of a template asks of a running pod. */
class WorkloadPodTest {
  private static final KubernetesSerialization YAML = new KubernetesSerialization();
  private static final String RUNNING = "phase: Running";

  private static PodTemplateSpec template(String metadata, String pod, String container) {
    return YAML.unmarshal(
        "metadata: {%s}\nspec: {containers: [{name: server, image: 'redis:7', %s}], %s}"
            .formatted(metadata, container, pod),
        PodTemplateSpec.class);
  }

  private static Change change(PodTemplateSpec wanted, boolean isDaemonSet, String status) {
    return new WorkloadPod(
            new Workload(new StatefulSet(), wanted, Map.of(), true),
            YAML.unmarshal("metadata: {}\nstatus: {" + status + "}", Pod.class),
            PodRevision.of(template("", "", ""), isDaemonSet, ""),
            PodRevision.of(wanted, isDaemonSet, ""))
        .change();
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      emptyValue = "",
      textBlock =
          """
          NONE    | labels: {team: a}, annotations: {note: b}               | ''                                   | ''
          NONE    | ''                                                      | securityContext: {runAsUser: 1}      | ''
          NONE    | ''                                                      | imagePullSecrets: [{name: a}]        | ''
          NONE    | ''                                                      | ''                                   | env: [{name: LARDER_LOG_LEVEL, value: warn}]
          REPLACE | annotations: {kubectl.kubernetes.io/restartedAt: today} | ''                                   | ''
          REPLACE | annotations: {larder.io/ca-bundle: PEM}                 | ''                                   | ''
          REPLACE | labels: {azure.workload.identity/use: "true"}           | ''                                   | ''
          REPLACE | labels: {sidecar.istio.io/inject: "true"}               | ''                                   | ''
          REPLACE | ''                                                      | nodeSelector: {pool: a}              | ''
          REPLACE | ''                                                      | tolerations: [{operator: Exists}]    | ''
          REPLACE | ''                                                      | volumes: [{name: a, emptyDir: {}}]   | ''
          REPLACE | ''                                                      | ''                                   | resources: {limits: {memory: 1Gi}}
          REPLACE | ''                                                      | ''                                   | env: [{name: HTTPS_PROXY, value: a}]
          """)
  void onlyASettingThatNeedsANewPodReplacesOne(
      Change expected, String metadata, String pod, String container) {
    assertThat(change(template(metadata, pod, container), false, RUNNING)).isEqualTo(expected);
  }

  @Test
  void aDaemonSetsControllerChoosesItsNodes() {
    assertThat(change(template("", "nodeSelector: {pool: a}", ""), true, RUNNING))
        .isEqualTo(Change.NONE);
  }

  @Test
  void aNewImageIsPatchedInUnlessItComesWithNewPullSecrets() {
    PodTemplateSpec wanted = template("", "", "");
    wanted.getSpec().getContainers().getFirst().setImage("docker.io/library/redis:7");
    assertThat(change(wanted, false, RUNNING)).isEqualTo(Change.NONE);
    wanted.getSpec().getContainers().getFirst().setImage("redis:8");
    assertThat(change(wanted, false, RUNNING)).isEqualTo(Change.RESTART);
    wanted.getSpec().setImagePullSecrets(List.of(new LocalObjectReference("new")));
    assertThat(change(wanted, false, RUNNING)).isEqualTo(Change.REPLACE);
  }

  @Test
  void aPodThatHasNeverRunTakesAnyChange() {
    assertThat(change(template("", "imagePullSecrets: [{name: a}]", ""), false, "phase: Pending"))
        .isEqualTo(Change.REPLACE);
    assertThat(change(template("", "", ""), false, "phase: Pending")).isEqualTo(Change.NONE);
  }

  @ParameterizedTest
  @CsvSource(
      textBlock =
          """
          r.test:5000/larder:1, r.test:5000/larder:1,          r.test:5000/larder:2,   r.test:5000/larder:2
          r.test/larder:1,      mirror.test/r.test/larder:1,   r.test/larder:2,        mirror.test/r.test/larder:2
          r.test/larder:1,      r.test/larder:1@sha256:aa,     r.test/larder:2,        r.test/larder:2
          r.test/larder:1,      mirror.test:443/larder:1,      r.test/larder@sha256:b, mirror.test:443/larder@sha256:b
          r.test/larder:1,      mirror.test/larder:1,          other.test/larder:2,    other.test/larder:2
          """)
  void aPodThatAWebhookPointedAtAMirrorStaysWithIt(
      String asked, String actual, String wanted, String expected) {
    assertThat(Images.successor(asked, actual, wanted)).isEqualTo(expected);
  }

  /** Running pods carry these digests. If they change, the next upgrade replaces every pod. */
  @Test
  void theDigestOfAReleasedTemplateNeverChanges() {
    StatefulSet set =
        YAML.unmarshal(
            TextFiles.read(
                Machine.ROOT.resolve("operator/src/test/resources/released/gpu-cache.yaml")),
            StatefulSet.class);

    assertThat(PodRevision.of(set.getSpec().getTemplate(), false, ""))
        .extracting(PodRevision::spec, PodRevision::pull)
        .containsExactly("4efa4a04412f9ebf", "a180d0bb5a3ec502");
  }
}
