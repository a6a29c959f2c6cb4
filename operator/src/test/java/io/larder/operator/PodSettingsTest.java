package io.larder.operator;

import static io.larder.operator.RenderedChart.chartPods;
import static io.larder.operator.RenderedChart.helm;
import static io.larder.operator.RenderedChart.installationOf;
import static io.larder.operator.RenderedChart.named;
import static io.larder.operator.RenderedChart.parse;
import static io.larder.operator.RenderedChart.variables;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceQuota;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.api.model.Volume;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.Deployment;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.rbac.RoleBinding;
import io.fabric8.kubernetes.api.model.rbac.Subject;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodDefaults;
import io.larder.crds.WarmupJob;
import io.larder.operator.cachegroup.CacheGroupModel;
import io.larder.operator.filesystem.EmbeddedModel;
import io.larder.operator.warmup.WarmupJobModel;
import io.larder.operator.warmup.WarmupState;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Follows the settings for pods from the chart and from the resources into each kind of pod. */
@Tag("slow")
class PodSettingsTest {
  private static final KubernetesSerialization YAML = new KubernetesSerialization();
  private static final String SETTINGS =
      """
      {labels: {team: vision}, annotations: {cost: "7"}, nodeSelector: {pool: a}, tolerations: [{key: gpu, operator: Exists}],
       affinity: {nodeAffinity: {requiredDuringSchedulingIgnoredDuringExecution: {nodeSelectorTerms: [
         {matchExpressions: [{key: zone, operator: In, values: [x]}]}, {matchExpressions: [{key: spare, operator: Exists}]}]}}},
       resources: {limits: {cpu: "3"}}, priorityClassName: high, env: [{name: TZ, value: UTC}]}
      """;
  private static final List<HasMetadata> DEFAULTS =
      parse(helm("image: {repository: registry.example/larder}"));

  private static CacheGroupModel group(Installation values, String fields) {
    return new CacheGroupModel(
        ModelsTest.parse(CacheGroup.class, "{" + fields + "}"),
        ModelsTest.parse(FileSystem.class, "{secretRef: {name: keys}}"),
        values);
  }

  private static Job warmupJob(Installation values, String pod) {
    WarmupJob warmup = ModelsTest.parse(WarmupJob.class, "{cacheGroup: gpu, pod: " + pod + "}");
    return new WarmupJobModel(
            warmup,
            WarmupState.of(warmup, Instant.EPOCH),
            WarmupJobModel.Scope.of("/"),
            ModelsTest.parse(FileSystem.class, "{secretRef: {name: keys}}"),
            values)
        .job();
  }

  /** Returns the pods of both kinds of group, of a warm-up and of both embedded servers. */
  private static List<PodTemplateSpec> tenantPods(List<HasMetadata> chart, String pod) {
    Installation values = installationOf(chart);
    CacheGroupModel group = group(values, "cache: {size: 1Gi}, pod: " + pod);
    var embedded =
        new EmbeddedModel(
            ModelsTest.parse(FileSystem.class, "{embedded: {}, pod: " + pod + "}"), values);
    return List.of(
        group.statefulSet(1).getSpec().getTemplate(),
        group.daemonSets().getFirst().getSpec().getTemplate(),
        warmupJob(values, pod).getSpec().getTemplate(),
        embedded
            .statefulSet(EmbeddedModel.Server.REDIS, Optional.empty(), "u")
            .getSpec()
            .getTemplate(),
        embedded
            .statefulSet(EmbeddedModel.Server.S3, Optional.empty(), "u")
            .getSpec()
            .getTemplate());
  }

  private static List<PodTemplateSpec> allPods(List<HasMetadata> chart) {
    return Stream.concat(chartPods(chart).stream(), tenantPods(chart, "{}").stream()).toList();
  }

  /** Returns a pod that stands for a mount pod: it names its node, and uses a directory there. */
  private static PodTemplateSpec podOnNode(List<HasMetadata> chart) {
    Installation values = installationOf(chart);
    return values.template(
        "ml",
        new ObjectMetaBuilder().withLabels(Api.labels("mount", "mount", "m")).build(),
        values
            .pods()
            .pod(values.pods().container("mount", List.of()).build())
            .withNodeName("node-1")
            .addNewVolume()
            .withNewHostPath("/var/cache/larder", "")
            .endVolume()
            .build());
  }

  private static Container container(PodTemplateSpec pod) {
    return pod.getSpec().getContainers().getFirst();
  }

  /** Returns each term of the required node affinity as the keys that it tests. */
  private static List<List<String>> terms(PodTemplateSpec pod) {
    return pod
        .getSpec()
        .getAffinity()
        .getNodeAffinity()
        .getRequiredDuringSchedulingIgnoredDuringExecution()
        .getNodeSelectorTerms()
        .stream()
        .map(
            term ->
                term.getMatchExpressions().stream().map(NodeSelectorRequirement::getKey).toList())
        .toList();
  }

  private static void assertHasTheSettings(PodTemplateSpec pod) {
    assertThat(pod.getMetadata().getLabels())
        .containsEntry("team", "vision")
        .containsEntry("app.kubernetes.io/name", "larder");
    assertThat(pod.getMetadata().getAnnotations()).containsEntry("cost", "7");
    assertThat(pod.getSpec().getNodeSelector()).containsEntry("pool", "a");
    assertThat(pod.getSpec().getTolerations()).extracting(Toleration::getKey).contains("gpu");
    assertThat(terms(pod))
        .satisfiesExactly(
            first -> assertThat(first).contains("zone", "kubernetes.io/arch"),
            second -> assertThat(second).contains("spare", "kubernetes.io/arch"));
    assertThat(container(pod).getResources().getLimits()).containsEntry("cpu", new Quantity("3"));
    assertThat(container(pod).getResources().getRequests()).containsKeys("cpu", "memory");
    assertThat(pod.getSpec().getPriorityClassName()).isEqualTo("high");
    assertThat(variables(pod)).containsEntry("TZ", "UTC");
  }

  @Test
  void theChartsSettingsReachEveryPod() {
    List<HasMetadata> chart = parse(helm("{node: {priorityClassName: ''}, pod: " + SETTINGS + "}"));

    assertThat(allPods(chart)).hasSize(8).allSatisfy(PodSettingsTest::assertHasTheSettings);
    Installation values = installationOf(chart);
    assertThat(values.node().priorityClassName()).isEqualTo("high");
    assertThat(values.mountPods().resources().getLimits()).containsOnlyKeys("cpu", "memory");
    PodTemplateSpec mount = podOnNode(chart);
    assertThat(mount.getMetadata().getLabels()).containsEntry("team", "vision");
    assertThat(variables(mount)).containsEntry("TZ", "UTC");
    assertThat(mount.getSpec().getNodeSelector()).isEmpty();
    assertThat(mount.getSpec().getAffinity()).isNull();
  }

  @Test
  void aResourcesSettingsReachItsPodsAndItsJobsLabels() {
    assertThat(tenantPods(DEFAULTS, SETTINGS)).allSatisfy(PodSettingsTest::assertHasTheSettings);
    assertThat(warmupJob(installationOf(DEFAULTS), SETTINGS).getMetadata().getLabels())
        .containsEntry("team", "vision");
  }

  @Test
  void eachSectionOfTheChartReachesOnlyItsOwnPods() {
    List<HasMetadata> chart =
        parse(
            helm(
                Stream.of(
                        "operator",
                        "controller",
                        "node",
                        "mountPods",
                        "cacheServers",
                        "jobs",
                        "embedded")
                    .map(section -> "%1$s: {pod: {labels: {from: %1$s}}}\n".formatted(section))
                    .collect(
                        Collectors.joining("", "pod: {labels: {from: all, id: 12345678}}\n", ""))));

    assertThat(Stream.concat(allPods(chart).stream(), Stream.of(podOnNode(chart))))
        .map(pod -> pod.getMetadata().getLabels())
        .allSatisfy(labels -> assertThat(labels).containsEntry("id", "12345678"))
        .map(labels -> labels.get("from"))
        .containsExactly(
            "operator",
            "controller",
            "node",
            "cacheServers",
            "cacheServers",
            "jobs",
            "embedded",
            "embedded",
            "mountPods");
  }

  @Test
  void theMostSpecificSettingWinsAndAnOverrideKeepsItsNodes() {
    Installation values =
        installationOf(
            parse(
                helm(
                    "pod: {priorityClassName: chart, labels: {a: chart, b: chart}, tolerations:"
                        + " [{key: a}]}")));
    List<DaemonSet> sets =
        group(
                values,
                """
                mode: Mixed, cache: {size: 1Gi}, priorityClassName: field, tolerations: [{key: b}],
                 resources: {requests: {cpu: "1"}},
                 pod: {labels: {b: group}, env: [{name: LARDER_LOG_LEVEL, value: debug}, {name: POD_IP, value: mine}],
                   affinity: {nodeAffinity: {requiredDuringSchedulingIgnoredDuringExecution: {nodeSelectorTerms: [
                     {matchExpressions: [{key: zone, operator: Exists}]}]}}}},
                 overrides: [{name: big, nodeLabel: size, values: [big], resources: {requests: {memory: 9Gi}},
                   pod: {labels: {b: big}, priorityClassName: big}}]
                """)
            .daemonSets();
    PodTemplateSpec big = sets.getFirst().getSpec().getTemplate();
    PodTemplateSpec other = sets.getLast().getSpec().getTemplate();

    assertThat(big.getMetadata().getLabels()).containsEntry("a", "chart").containsEntry("b", "big");
    assertThat(other.getMetadata().getLabels()).containsEntry("b", "group");
    assertThat(List.of(big, other))
        .map(pod -> pod.getSpec().getPriorityClassName())
        .containsExactly("big", "field");
    assertThat(container(big).getResources().getRequests()).containsOnlyKeys("memory");
    assertThat(container(other).getResources().getRequests()).containsOnlyKeys("cpu");
    assertThat(big.getSpec().getTolerations())
        .extracting(Toleration::getKey)
        .containsOnly("a", "b");
    assertThat(terms(big))
        .singleElement()
        .satisfies(keys -> assertThat(keys).contains("zone", "size"));
    assertThat(big.getMetadata().getAnnotations()).containsEntry("larder.io/log-level", "debug");
    assertThat(variables(big)).containsKey("POD_IP").doesNotContainValue("mine");
  }

  @Test
  void aDefaultGivesWayToARequestOrLimitThatContradictsIt() {
    Installation values = installationOf(DEFAULTS);
    Function<String, ResourceRequirements> resources =
        given ->
            container(warmupJob(values, "{resources: " + given + "}").getSpec().getTemplate())
                .getResources();

    assertThat(resources.apply("{requests: {memory: 2Gi}}").getLimits())
        .containsEntry("memory", new Quantity("2Gi"));
    assertThat(resources.apply("{limits: {cpu: 50m}}").getRequests())
        .containsEntry("cpu", new Quantity("50m"));
  }

  @Test
  void anInitContainerHasResourcesForAQuotaToCount() {
    PodTemplateSpec pod =
        group(
                installationOf(DEFAULTS),
                "cache: {size: 1Gi, hostPath: {path: /nvme}}, pod: " + SETTINGS)
            .statefulSet(1)
            .getSpec()
            .getTemplate();

    assertThat(pod.getSpec().getInitContainers())
        .singleElement()
        .extracting(Container::getResources)
        .isEqualTo(container(pod).getResources());
  }

  @Test
  void aLabelThatLarderSelectsOnIsRefused() {
    assertThatThrownBy(() -> tenantPods(DEFAULTS, "{labels: {larder.io/cache-group: other}}"))
        .hasMessageContaining("pod.labels may not set larder.io/cache-group");
    assertThat(helm("jobs: {pod: {labels: {app.kubernetes.io/component: x}}}").run().err())
        .contains("pod.labels may not set app.kubernetes.io/component");
  }

  @Test
  void sidecarInjectionIsOffUnlessItIsTurnedOn() {
    assertThat(Stream.concat(allPods(DEFAULTS).stream(), Stream.of(podOnNode(DEFAULTS))))
        .allSatisfy(
            pod -> {
              assertThat(pod.getMetadata().getLabels())
                  .containsEntry("sidecar.istio.io/inject", "false");
              assertThat(pod.getMetadata().getAnnotations())
                  .containsEntry("linkerd.io/inject", "disabled");
            });
    assertThat(allPods(parse(helm("pod: {labels: {sidecar.istio.io/inject: true}}"))))
        .map(pod -> pod.getMetadata().getLabels().get("sidecar.istio.io/inject"))
        .containsOnly("true");
  }

  @Test
  void clusterAutoscalerMayEvictTheChartsDeployments() {
    assertThat(chartPods(DEFAULTS).subList(0, 2))
        .allSatisfy(
            pod ->
                assertThat(
                        pod.getMetadata()
                            .getAnnotations()
                            .get("cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes")
                            .split(",", -1))
                    .containsExactlyElementsOf(
                        pod.getSpec().getVolumes().stream().map(Volume::getName).toList()));
  }

  /** CRI-O refuses a name that could be in more than one registry. */
  @Test
  void everyImageOfTheChartAndTheExamplesNamesItsRegistry() throws IOException {
    var text = new StringBuilder(YAML.asYaml(allPods(DEFAULTS)));
    try (Stream<Path> examples = Files.list(Machine.ROOT.resolve("examples"))) {
      for (Path example : examples.toList()) {
        text.append(Files.readString(example));
      }
    }

    assertThat(
            Pattern.compile("(?m)^[ -]*image: \"?(\\S+)")
                .matcher(text)
                .results()
                .map(found -> found.group(1)))
        .hasSizeGreaterThan(15)
        .allMatch(image -> image.matches("\\w+(\\.\\w+)+/.*"));
  }

  @Test
  void theQuotaForGkeCoversTheCriticalClassesThatAreInUse() {
    ResourceQuota quota =
        named(
            parse(helm("operator: {priorityClassName: system-cluster-critical}")),
            ResourceQuota.class,
            "larder-critical-pods");

    assertThat(quota.getSpec().getScopeSelector().getMatchExpressions().getFirst().getValues())
        .containsExactly("system-cluster-critical", "system-node-critical");
    assertThat(parse(helm("platform: {resourceQuota: false}")))
        .noneMatch(ResourceQuota.class::isInstance);
  }

  @Test
  void onlyPodsThatUseTheirNodesDirectoriesGetAnSelinuxType() {
    Function<PodTemplateSpec, Boolean> hasType =
        pod -> YAML.asJson(pod.getSpec().getSecurityContext()).contains("spc_t");

    assertThat(hasType.apply(podOnNode(DEFAULTS))).isTrue();
    assertThat(chartPods(DEFAULTS)).map(hasType).containsExactly(false, false, true);
    assertThat(tenantPods(DEFAULTS, "{}")).map(hasType).containsOnly(false);
    assertThat(chartPods(parse(helm("consent: {directoryStores: {ml: [/nfs]}}"))))
        .map(hasType)
        .containsOnly(true);
  }

  @Test
  void onOpenShiftAdmissionChoosesTheUsersAndThePluginMayBePrivileged() {
    List<HasMetadata> chart = parse(helm("{}", "--api-versions=security.openshift.io/v1"));

    assertThat(allPods(chart))
        .map(pod -> pod.getSpec().getSecurityContext())
        .allMatch(security -> security.getRunAsUser() == null && security.getFsGroup() == null);
    assertThat(podOnNode(chart).getSpec().getSecurityContext().getRunAsUser())
        .isEqualTo(PodDefaults.USER);
    assertThat(named(chart, RoleBinding.class, "larder-privileged").getSubjects())
        .extracting(Subject::getName)
        .containsExactly("larder-node-plugin", "larder-node");
    assertThat(YAML.asJson(DEFAULTS)).doesNotContain("securitycontextconstraints");
  }

  @Test
  void theReplicasOfEachRevisionAreSpreadAndLeaveADeadNodeSoonUnlessTheUserSaysOtherwise() {
    List<PodSpec> pods =
        parse(helm("pod: {tolerations: [{key: node.kubernetes.io/unreachable, operator: Exists}]}"))
            .stream()
            .filter(Deployment.class::isInstance)
            .map(object -> ((Deployment) object).getSpec().getTemplate().getSpec())
            .toList();

    assertThat(pods)
        .hasSize(2)
        .allSatisfy(
            pod -> {
              assertThat(pod.getTopologySpreadConstraints().getFirst().getMatchLabelKeys())
                  .containsExactly("pod-template-hash");
              assertThat(pod.getTolerations())
                  .map(
                      its ->
                          its.getKey().replace("node.kubernetes.io/", "")
                              + " "
                              + its.getTolerationSeconds())
                  .containsExactly("unreachable null", "not-ready 30", "unreachable 30");
            });
  }
}
