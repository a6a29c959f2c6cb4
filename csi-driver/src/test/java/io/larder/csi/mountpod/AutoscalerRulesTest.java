package io.larder.csi.mountpod;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.NodeBuilder;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.fabric8.kubernetes.api.model.PodConditionBuilder;
import io.fabric8.kubernetes.api.model.Toleration;
import java.util.List;
import org.junit.jupiter.api.Test;

class AutoscalerRulesTest {
  @Test
  void aPodThatMustBeScheduledToleratesTheNodesTaintsAndIsMadeAgainForANewOne() {
    Node node =
        new NodeBuilder()
            .withNewSpec()
            .addNewTaint("NoSchedule", "gpu", null, "yes")
            .endSpec()
            .build();
    Pod pod = new PodBuilder().withNewSpec().endSpec().withNewStatus().endStatus().build();

    AutoscalerRules.narrowTolerations(pod, node);

    assertThat(pod.getSpec().getTolerations())
        .extracting(Toleration::getKey, Toleration::getEffect)
        .containsExactly(tuple(null, "NoExecute"), tuple("gpu", "NoSchedule"));
    assertThat(AutoscalerRules.lacksToleration(pod)).isFalse();
    pod.getStatus()
        .setConditions(
            List.of(
                new PodConditionBuilder()
                    .withMessage("1 node(s) had untolerated taint(s)")
                    .build()));
    assertThat(AutoscalerRules.lacksToleration(pod)).isTrue();
  }
}
