package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;
import io.larder.testkit.Release;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Changes the settings of running cache groups, and then rolls the chart back under them. */
@OnCluster
@Tag("long")
class GroupUpdateTest {
  private static final String MIXED_MEMBERS = "--selector=larder.io/cache-group=mixed";

  private final Kube kube = Kube.newNamespace();

  @Test
  void groupsSurviveNewSettingsABadSpecAndARollback() {
    kube.fileSystem(Volumes.dataSet(10, 1).volume());
    kube.resource("CacheGroup", "one", "{fileSystem: data, cache: {size: 1Gi}}").output();
    kube.resource(
            "CacheGroup",
            "mixed",
            "{fileSystem: data, mode: Mixed, options: [free-space-ratio=0], cache: {size: 1Gi}}")
        .output();

    assertThatNewPodsGetTheBlocksOfTheOldOnes();
    assertThatACorrectedSpecRepairsAMember();
    assertThatTheLastReleaseTakesTheGroupsBack();
  }

  private void assertThatNewPodsGetTheBlocksOfTheOldOnes() {
    kube.resource("WarmupJob", "all", "{cacheGroup: mixed, paths: [" + DataSet.PATH + "/large/0]}")
        .output();
    kube.waitFor("condition=Complete", "warmupjob/all");
    long warmed = kube.statusNumber("warmupjob/all", "bytesTotal");
    assertThat(warmed).isPositive();
    List<String> before = kube.names("pods", MIXED_MEMBERS);

    kube.patch("lcg/mixed", "spec: {options: [free-space-ratio=0, cache-expire=24h]}");

    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(kube.names("pods", MIXED_MEMBERS))
                    .hasSameSizeAs(before)
                    .doesNotContainAnyElementsOf(before));
    kube.waitFor("condition=UpToDate", "lcg/mixed");
    Kube.eventually().until(() -> kube.statusNumber("lcg/mixed", "usedBytes") >= warmed);
    assertThat(kube.statusNumber("lcg/mixed", "downloadedBytes")).as("by the new pods").isZero();
    kube.run("delete", "warmupjob/all");
  }

  private void assertThatACorrectedSpecRepairsAMember() {
    kube.patch("lcg/one", "spec: {resources: {requests: {cpu: 999}}}");
    assertThat(kube.messageFor("lcg/one", "UpToDate", "MemberDown")).contains("Insufficient cpu");

    kube.patch("lcg/one", "spec: {resources: null}");
    kube.waitFor("condition=UpToDate", "lcg/one");
    kube.waitFor("condition=Ready", "lcg/one");
  }

  private void assertThatTheLastReleaseTakesTheGroupsBack() {
    Command.of(Cluster.SCRIPT, "load", Release.image()).output();
    Baseline.awaitNoLeftovers();

    Chart.installFrom(
        Release.root().resolve("charts/larder"), "--set-string=image.tag=" + Release.NAME);

    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(kube.get("pods", ".items[*].spec.containers[0].image").split(" ", -1))
                    .hasSize(3)
                    .containsOnly("larder:" + Release.NAME));
    kube.waitFor("condition=Ready", "lcg/one", "lcg/mixed");
  }
}
