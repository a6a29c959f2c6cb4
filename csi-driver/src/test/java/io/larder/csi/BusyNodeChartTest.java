package io.larder.csi;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Renders the chart's part in CPU weights and pod slots with the real Helm. */
@Tag("slow")
class BusyNodeChartTest {
  private static final String POLICIES =
      "--api-versions=admissionregistration.k8s.io/v1/MutatingAdmissionPolicy";

  private static String render(String... flags) {
    return Command.of(
            Machine.program("helm"),
            "template",
            "larder",
            Machine.ROOT.resolve("charts/larder"),
            "--kube-version=1.37.0",
            flags)
        .output();
  }

  @Test
  void valuesThatAreMissingAfterAnUpgradeHaveTheirDefaults() {
    assertThat(render(POLICIES, "--set=mountPods.cpuWeight=null,mountPods.reservedSlots=null"))
        .contains("{name: LARDER_CPU_WEIGHT, value: \"true\"}", "kind: MutatingAdmissionPolicy")
        .contains("larder-reserved-slot-0")
        .doesNotContain("larder-reserved-slot-1");
  }

  @Test
  void bothCanBeSwitchedOffAndMountPodsStillEvictNobody() {
    assertThat(render(POLICIES, "--set=mountPods.cpuWeight=false,mountPods.reservedSlots=0"))
        .contains("{name: LARDER_CPU_WEIGHT, value: \"false\"}", "preemptionPolicy: Never")
        .doesNotContain("kind: MutatingAdmissionPolicy", "larder-reserved-slot");
  }

  @Test
  void placeholdersFollowThePluginAndAnOlderClusterGetsNoPolicy() {
    String chart =
        render("--set=mountPods.reservedSlots=2,node.nodeSelector.pool=gpu,pod.labels.team=ml");

    assertThat(chart).doesNotContain("kind: MutatingAdmissionPolicy");
    assertThat(
            Stream.of(chart.split("\n---\n", -1))
                .filter(part -> part.contains("name: placeholder")))
        .hasSize(2)
        .allSatisfy(
            part ->
                assertThat(part)
                    .contains(
                        "pool: gpu",
                        "\"team\":\"ml\"",
                        "priorityClassName: larder-mount",
                        "podAffinity"));
  }
}
