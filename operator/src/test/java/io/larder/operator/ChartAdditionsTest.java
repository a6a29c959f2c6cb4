package io.larder.operator;

import static io.larder.operator.RenderedChart.chartPods;
import static io.larder.operator.RenderedChart.helm;
import static io.larder.operator.RenderedChart.installationOf;
import static io.larder.operator.RenderedChart.named;
import static io.larder.operator.RenderedChart.parse;
import static io.larder.operator.RenderedChart.variables;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Volume;
import io.fabric8.kubernetes.api.model.VolumeMount;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.base.net.Proxies;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodAdditions;
import io.larder.crds.WarmupJob;
import io.larder.operator.cachegroup.CacheGroupModel;
import io.larder.operator.filesystem.EmbeddedModel;
import io.larder.operator.warmup.WarmupJobModel;
import io.larder.operator.warmup.WarmupState;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.TestAuthority;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Follows the chart's values {@code env}, {@code caBundle} and {@code identity} through the real
 * Helm into the chart's own pods, and on into those that the operator makes.
 */
@Tag("slow")
class ChartAdditionsTest {
  private static final String AKS_LABEL = "azure.workload.identity/use";
  private static final String CA_FILE = "/etc/larder/ca/ca.crt";
  private static final String VALUES =
      """
      env:
      - {name: HTTPS_PROXY, value: "http://me:pa$$word@proxy:3128"}
      - {name: no_proxy, value: .corp.test}
      - {name: AWS_REGION, value: eu-west-1}
      - {name: JFS_S3_VHOST_STYLE, value: 1}
      - {name: POD_NAME, value: mine}
      consent: {ambientCredentials: [ml]}
      identity:
        annotations: {azure.workload.identity/client-id: id}
        podLabels: {team: storage}
        env: [{name: AWS_REGION, value: us-west-2}, {name: AWS_SECRET_ACCESS_KEY, value: hidden}]
      """;
  private static final KubernetesSerialization YAML = new KubernetesSerialization();
  private static final TestAuthority AUTHORITY = new TestAuthority();

  private static List<HasMetadata> objects;
  private static Installation installation;

  @BeforeAll
  static void render() throws IOException {
    // Like many a company's bundle, this one repeats the public authorities.
    Path bundle = Machine.scratch("bundle").resolve("ca.crt");
    Files.writeString(
        bundle, Files.readString(Path.of("/etc/ssl/certs/ca-certificates.crt")) + AUTHORITY.pem());
    objects = parse(helm(VALUES, "--set-file=caBundle=" + bundle));
    Files.writeString(
        bundle, named(objects, ConfigMap.class, "larder-ca-bundle").getData().get("ca.crt"));
    installation = installationOf(objects).withCaBundle(bundle);
  }

  /** Returns the pods of a dedicated group, a mixed group and a warm-up. */
  private static List<PodTemplateSpec> tenantPods(Installation values, String fileSystemSpec) {
    FileSystem data = ModelsTest.parse(FileSystem.class, fileSystemSpec);
    var group =
        new CacheGroupModel(
            ModelsTest.parse(CacheGroup.class, "{cache: {size: 1Gi}}"), data, values);
    WarmupJob warmup = ModelsTest.parse(WarmupJob.class, "{cacheGroup: gpu}");
    Job job =
        new WarmupJobModel(
                warmup,
                WarmupState.of(warmup, Instant.EPOCH),
                WarmupJobModel.Scope.of("/"),
                data,
                values)
            .job();
    return List.of(
        group.statefulSet(1).getSpec().getTemplate(),
        group.daemonSets().getFirst().getSpec().getTemplate(),
        job.getSpec().getTemplate());
  }

  private static List<PodTemplateSpec> tenantPods() {
    return tenantPods(installation, "{secretRef: {name: keys}, serviceAccountName: reader}");
  }

  @Test
  void everyPodGetsTheVariablesAndTheBundle() {
    assertThat(Stream.concat(chartPods(objects).stream(), tenantPods().stream()))
        .allSatisfy(
            pod -> {
              assertThat(variables(pod))
                  .containsEntry("HTTPS_PROXY", "http://me:pa$$word@proxy:3128")
                  .containsEntry("no_proxy", ".corp.test,.svc,.cluster.local")
                  .containsEntry("JFS_S3_VHOST_STYLE", "1")
                  .containsEntry("SSL_CERT_FILE", CA_FILE);
              assertThat(pod.getSpec().getContainers().getFirst().getVolumeMounts())
                  .extracting(VolumeMount::getName, VolumeMount::getMountPath)
                  .contains(tuple("ca-bundle", "/etc/larder/ca"));
              assertThat(pod.getSpec().getVolumes())
                  .extracting(Volume::getName)
                  .contains("ca-bundle");
            });
  }

  @Test
  void aTenantsPodCarriesOnlyTheAuthoritiesThatTheImageLacks() {
    assertThat(tenantPods())
        .extracting(pod -> pod.getMetadata().getAnnotations().get("larder.io/ca-bundle"))
        .containsOnly(AUTHORITY.pem());
  }

  @Test
  void theIdentitysVariablesWinAndStayOutOfTenantsNamespaces() {
    assertThat(chartPods(objects))
        .extracting(pod -> variables(pod).get("AWS_REGION"))
        .containsExactly("us-west-2", "us-west-2", "eu-west-1");
    assertThat(YAML.asJson(tenantPods()))
        .contains("eu-west-1")
        .doesNotContain("us-west-2", "hidden");
  }

  @Test
  void aVariableCannotReplaceOneOfLardersOwn() {
    assertThat(variables(tenantPods().getFirst()).get("POD_NAME")).isNotEqualTo("mine");
  }

  @Test
  void sidecarsAndEmbeddedServersGetNothing() {
    assertThat(
            chartPods(objects).stream()
                .flatMap(pod -> pod.getSpec().getContainers().stream().skip(1)))
        .isNotEmpty()
        .allSatisfy(sidecar -> assertThat(sidecar.getEnv()).isEmpty());
    var embedded =
        new EmbeddedModel(ModelsTest.parse(FileSystem.class, "{embedded: {}}"), installation);
    assertThat(YAML.asJson(embedded.statefulSet(EmbeddedModel.Server.S3, Optional.empty(), "uid")))
        .doesNotContain("PROXY", "ca-bundle", AKS_LABEL);
  }

  @Test
  void onlyPodsThatMayUseAnIdentityAskForOne() {
    Function<PodTemplateSpec, Boolean> asks =
        pod ->
            pod.getMetadata()
                .getLabels()
                .entrySet()
                .containsAll(Map.of(AKS_LABEL, "true", "team", "storage").entrySet());
    assertThat(chartPods(objects)).map(asks).containsExactly(true, true, false);
    assertThat(tenantPods()).map(asks).containsOnly(true);
    assertThat(tenantPods(installation, "{secretRef: {name: keys}}")).map(asks).containsOnly(false);

    Installation withoutConsent = installationOf(parse(helm(VALUES.replace("[ml]", "[other]"))));
    assertThat(tenantPods(withoutConsent, "{secretRef: {name: keys}, serviceAccountName: reader}"))
        .map(asks)
        .containsOnly(false);
  }

  @Test
  void aNewBundleReplacesTheChartsPods() {
    List<PodTemplateSpec> renewed =
        chartPods(parse(helm(VALUES, "--set-file=caBundle=" + AUTHORITY.certificateFile())));
    assertThat(renewed).doesNotContainAnyElementsOf(chartPods(objects));
  }

  /** After an upgrade with --reuse-values, the values that the last release lacked are missing. */
  @Test
  void valuesThatAreEmptyOrMissingChangeNoPod() {
    List<HasMetadata> reused =
        parse(
            helm(
                """
                {env: null, caBundle: null, identity: {podLabels: null}, pod: null, platform: null, cacheServers: null, jobs: null,
                 image: {architectures: null}, operator: {pod: null}, node: {pod: null}, mountPods: {pod: null}, embedded: {pod: null}}
                """));
    assertThat(reused).isEqualTo(parse(helm("{}")));
    assertThat(YAML.asJson(reused))
        .doesNotContain("ca-bundle", "additions", "SSL_CERT_FILE", "NO_PROXY");

    assertThat(installationOf(reused).additions()).isEqualTo(PodAdditions.NONE);
  }

  @Test
  void aProxyIsNeverUsedForTheClustersOwnServices() {
    Installation values =
        installationOf(parse(helm("env: [{name: http_proxy, value: 'proxy:3128'}]")));
    Proxies proxies = Proxies.of(variables(tenantPods(values, "{embedded: {}}").getFirst()));
    assertThat(proxies.forUrl(URI.create("http://data-larder-s3.ml.svc:8333/larder"))).isEmpty();
    assertThat(proxies.forUrl(URI.create("http://s3.corp.test/larder"))).isPresent();
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          caBundle: /etc/ssl/company.pem                                        | use --set-file
          caBundle: '-----BEGIN EC PRIVATE KEY-----'                            | holds a private key
          env: [{name: A, value: a}, {name: A, value: b}]                       | sets A twice
          env: [{name: LARDER_LOG_LEVEL, value: debug}]                         | may not set LARDER_LOG_LEVEL
          identity: {podLabels: {app.kubernetes.io/name: mine}}                 | may not set app.kubernetes.io/name
          {caBundle: -----BEGIN CERTIFICATE-----, env: [{name: SSL_CERT_FILE}]} | caBundle sets SSL_CERT_FILE
          """)
  void aMistakeIsRefusedWithItsCause(String values, String message) {
    Command.Result result = helm(values).run();
    assertThat(result.exitCode()).isNotZero();
    assertThat(result.err()).contains(message);
  }
}
