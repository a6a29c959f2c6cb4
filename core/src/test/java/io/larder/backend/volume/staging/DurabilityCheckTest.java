package io.larder.backend.volume.staging;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.os.MountTable;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;

/** Tests which directories may hold staged blocks. */
class DurabilityCheckTest {
  private static final MountTable MOUNTS =
      MountTable.parse(
          """
          1 0 0:1 / / rw - overlay overlay rw
          2 1 8:1 /var/lib/kubelet/pods/1/volumes/kubernetes.io~empty-dir/cache /scratch rw - ext4 /dev/sda1 rw
          3 1 8:1 /var/cache/larder /host rw - ext4 /dev/sda1 rw
          """);

  @Test
  void onlyADiskThatOutlivesThePodWillDo() {
    DurabilityCheck.require(Path.of("/host/volume"), MOUNTS);
    assertThatThrownBy(() -> DurabilityCheck.require(Path.of("/scratch/volume"), MOUNTS))
        .hasMessageEndingWith("is in an emptyDir");
    assertThatThrownBy(() -> DurabilityCheck.require(Path.of("/var/cache"), MOUNTS))
        .hasMessageEndingWith("is on overlay");
  }
}
