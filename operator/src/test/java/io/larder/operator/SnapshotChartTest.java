package io.larder.operator;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Renders the chart with and without the snapshotter. */
@Tag("slow")
class SnapshotChartTest {
  private static PodTemplateSpec controllerWith(String values) {
    return RenderedChart.chartPods(RenderedChart.parse(RenderedChart.helm(values))).get(1);
  }

  @Test
  void noNewImageIsNeededUntilSnapshotsAreEnabled() {
    for (String values : List.of("{}", "snapshots: null")) {
      assertThat(RenderedChart.helm(values).output()).doesNotContain("csi-snapshotter");
    }
  }

  @Test
  void theValuesOfAnOlderReleaseGetTheDefaultImage() {
    PodTemplateSpec standard = controllerWith("snapshots: {enabled: true}");

    assertThat(standard.getSpec().getContainers())
        .anyMatch(container -> container.getImage().contains("/csi-snapshotter:"));
    assertThat(controllerWith("{snapshots: {enabled: true}, sidecars: {snapshotter: null}}"))
        .isEqualTo(standard);
  }
}
