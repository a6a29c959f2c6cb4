package io.larder.operator;

import static io.larder.operator.RenderedChart.helm;
import static io.larder.operator.RenderedChart.named;
import static io.larder.operator.RenderedChart.parse;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.admissionregistration.v1.ValidatingAdmissionPolicy;
import io.fabric8.kubernetes.api.model.admissionregistration.v1.ValidatingAdmissionPolicyBinding;
import io.fabric8.kubernetes.api.model.networking.v1.NetworkPolicy;
import io.fabric8.kubernetes.api.model.rbac.ClusterRole;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Renders what the chart lets node plugins do. {@code TeamsTest} tries it on a cluster. */
@Tag("slow")
class NodeRightsChartTest {
  private static List<String> resourcesOf(List<HasMetadata> chart, String account) {
    return Stream.of(
            named(chart, ClusterRole.class, account).getRules(),
            named(chart, ClusterRole.class, account + "-tenants").getRules())
        .flatMap(List::stream)
        .flatMap(rule -> rule.getResources().stream())
        .toList();
  }

  private static String podPolicyOf(List<HasMetadata> chart) {
    return named(chart, ValidatingAdmissionPolicy.class, "larder-node-creates-pods")
        .getSpec()
        .toString();
  }

  private static List<String> actionsOf(List<HasMetadata> chart) {
    return chart.stream()
        .filter(ValidatingAdmissionPolicyBinding.class::isInstance)
        .map(ValidatingAdmissionPolicyBinding.class::cast)
        .flatMap(binding -> binding.getSpec().getValidationActions().stream())
        .toList();
  }

  @Test
  void withoutTheNewValuesPluginsAreConfinedAndThoseOfTheLastReleaseKeepTheirAccount() {
    List<HasMetadata> chart =
        parse(helm("{node: {legacyAccount: null}, mountPods: {admission: null}}"));

    assertThat(RenderedChart.chartPods(chart).getLast().getSpec().getServiceAccountName())
        .isEqualTo("larder-node-plugin");
    assertThat(resourcesOf(chart, "larder-node-plugin")).doesNotContain("secrets", "pods");
    assertThat(resourcesOf(chart, "larder-node")).contains("secrets");
    assertThat(actionsOf(chart)).containsExactly("Deny", "Deny", "Deny");
    assertThat(podPolicyOf(chart))
        .contains("orValue('default') in [\"default\"]", "v.hostPath.path in []")
        .doesNotContain("in null", "expression=null", "dockercfg");
    assertThat(RenderedChart.installationOf(chart).podSettings().get("mountPods").labels())
        .containsEntry("app.kubernetes.io/created-by", "larder-node-plugin");
  }

  @Test
  void mountPodsMayReferToWhatTheValuesName() {
    List<HasMetadata> chart =
        parse(
            helm(
                """
                imagePullSecrets: [{name: registry}]
                env: [{name: A, valueFrom: {configMapKeyRef: {name: proxy, key: a}}}, {name: PLAIN, value: b}]
                pod: {env: [{name: B, valueFrom: {secretKeyRef: {name: of-all, key: b}}}]}
                jobs: {pod: {env: [{name: C, valueFrom: {secretKeyRef: {name: of-jobs, key: c}}}]}}
                identity:
                  annotations: {eks.amazonaws.com/audience: own.example}
                  env: [{name: D, valueFrom: {secretKeyRef: {name: keys, key: d}}}]
                consent: {ambientCredentials: [ml], directoryStores: {ml: [/nfs/ml]}}
                node: {cacheDisks: [/mnt/nvme.0/]}
                platform: {openShift: true}
                mountPods: {admission: {secrets: [hook], configMaps: [trust], hostPaths: [/run/agent], tokenAudiences: [vault]}}
                """));

    assertThat(podPolicyOf(chart))
        .contains("[\"hook\",\"registry\",\"keys\",\"of-all\"]", "-dockercfg-")
        .contains("[\"trust\",\"kube-root-ca.crt\",\"proxy\"]", "[\"default\",\"larder-mount\"]")
        .contains("\"vault\"", "\"own.example\"", "[\"/run/agent\",\"/nfs/ml\"]")
        .contains("^(/var/cache/larder|/mnt/nvme\\\\.0)(")
        .doesNotContain("of-jobs");
  }

  @Test
  void theOldAccountAndTheEnforcementCanBeSwitchedOffAndTheNetworkPolicyLetsPluginsAsk() {
    List<HasMetadata> chart =
        parse(
            helm(
                "{node: {legacyAccount: false}, mountPods: {admission: {enforce: false}},"
                    + " networkPolicy: {enabled: true}}"));

    assertThat(chart)
        .filteredOn(object -> object.getMetadata().getName().matches("larder-node(-tenants|-own)?"))
        .extracting(HasMetadata::getKind)
        .containsExactly("DaemonSet");
    assertThat(actionsOf(chart)).containsOnly("Warn", "Audit");
    var rule = named(chart, NetworkPolicy.class, "larder").getSpec().getIngress().getLast();
    assertThat(rule.getPorts().getFirst().getPort().getStrVal()).isEqualTo("credentials");
    assertThat(rule.getFrom().getFirst().getPodSelector().getMatchLabels())
        .containsEntry("app.kubernetes.io/component", "node");
  }
}
