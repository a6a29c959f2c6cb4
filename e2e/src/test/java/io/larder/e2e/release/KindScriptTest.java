package io.larder.e2e.release;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.util.List;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Checks what {@code hack/cluster.sh} asks of Kind, Docker and kubectl, which are replaced by a
 * script that logs its calls. It does not show that the cluster works.
 */
@Tag("slow")
class KindScriptTest {
  @Test
  void theWorkersGetTheChartsRealImagesAndNoDefaultStorageClass() {
    String calls =
        Command.script(
                """
                mkdir "$1/bin"
                for program in kind docker kubectl; do
                  printf '#!/bin/sh\\necho "%s $*" >>"$LARDER_CACHE/calls"; case $* in *" -") cat >>"$LARDER_CACHE/calls"; esac\\n' "$program" |
                    install /dev/stdin "$1/bin/$program"
                done
                LARDER_CACHE=$1 LARDER_CLUSTER=kind hack/cluster.sh up
                cat "$1/calls"
                """,
                Machine.scratch("cache"))
            .in(Machine.ROOT)
            .output();
    String chart =
        Command.of(Machine.program("helm"), "template", "charts/larder", "--kube-version=1.37.0")
            .in(Machine.ROOT)
            .output();
    List<String> images =
        Pattern.compile("image\\W+([a-z0-9.]+\\.io/[^\"\\s\\\\]+)")
            .matcher(chart)
            .results()
            .map(match -> match.group(1))
            .filter(image -> !image.contains("/larder:"))
            .toList();

    assertThat(images)
        .anyMatch(image -> image.contains("redis"))
        .anyMatch(image -> image.contains("csi-"));
    for (String worker : List.of("larder-worker", "larder-worker2")) {
      String pull = "docker exec " + worker + " crictl pull ";
      assertThat(images).allSatisfy(image -> assertThat(calls).contains(pull + image));
      assertThat(calls).contains(pull + "docker.io/library/busybox:");
    }
    assertThat(calls)
        .doesNotContain("kind load")
        .containsSubsequence(
            "larder.test/worker",
            "admission-control-config-file",
            "kind: ResourceQuota",
            "kubectl delete storageclasses --all",
            "kubectl wait nodes");
  }
}
