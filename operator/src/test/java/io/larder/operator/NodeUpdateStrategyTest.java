package io.larder.operator;

import static io.larder.operator.RenderedChart.helm;
import static io.larder.operator.RenderedChart.named;
import static io.larder.operator.RenderedChart.parse;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.DaemonSetSpec;
import io.larder.testkit.Command;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests how the chart has the node plugins updated. */
@Tag("slow")
class NodeUpdateStrategyTest {
  private static DaemonSetSpec plugins(String values) {
    return named(parse(helm("node: " + values)), DaemonSet.class, "larder-node").getSpec();
  }

  @Test
  void byDefaultAndWithReusedValuesOneReadyNodeFollowsAnother() {
    DaemonSetSpec plugins = plugins("{}");
    Container driver = plugins.getTemplate().getSpec().getContainers().getFirst();

    assertThat(plugins("{updateStrategy: null, minReadySeconds: null}")).isEqualTo(plugins);
    assertThat(plugins.getUpdateStrategy().getRollingUpdate().getMaxUnavailable().getIntVal())
        .isOne();
    assertThat(plugins.getMinReadySeconds()).isEqualTo(10);
    assertThat(driver.getReadinessProbe().getHttpGet().getPath()).isEqualTo("/readyz");
    assertThat(driver.getLivenessProbe().getHttpGet().getPath()).isEqualTo("/healthz");
    assertThat(plugins.getTemplate().getMetadata().getAnnotations())
        .containsEntry("cluster-autoscaler.kubernetes.io/enable-ds-eviction", "false");
  }

  @Test
  void theStrategyCanBeChosen() {
    assertThat(plugins("{updateStrategy: {type: OnDelete}}").getUpdateStrategy())
        .extracting(strategy -> strategy.getType(), strategy -> strategy.getRollingUpdate())
        .containsExactly("OnDelete", null);
    assertThat(
            plugins("{updateStrategy: {rollingUpdate: {maxUnavailable: 10%, maxSurge: 0}}}")
                .getUpdateStrategy()
                .getRollingUpdate()
                .getMaxUnavailable()
                .getStrVal())
        .isEqualTo("10%");
  }

  @ParameterizedTest
  @CsvSource({"maxSurge: 1, cannot have maxSurge", "maxUnavailable: 0, must be above 0"})
  void aStrategyThatCannotWorkIsRefused(String setting, String message) {
    Command.Result result =
        helm("node: {updateStrategy: {rollingUpdate: {" + setting + "}}}").run();

    assertThat(result.exitCode()).isNotZero();
    assertThat(result.err()).contains(message);
  }
}
