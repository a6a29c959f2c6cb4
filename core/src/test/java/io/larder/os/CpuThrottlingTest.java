package io.larder.os;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class CpuThrottlingTest {
  @Test
  void bothVersionsOfCgroupsAreRead(@TempDir Path v1, @TempDir Path v2) throws IOException {
    assertThat(CpuThrottling.secondsIn(v1)).isZero();
    Files.writeString(
        v2.resolve("cpu.stat"), "usage_usec 9\nnr_throttled 3\nthrottled_usec 2500000\n");
    Files.writeString(
        Files.createDirectory(v1.resolve("cpu")).resolve("cpu.stat"),
        "nr_throttled 3\nthrottled_time 1500000000\n");

    assertThat(CpuThrottling.secondsIn(v2)).isEqualTo(2.5);
    assertThat(CpuThrottling.secondsIn(v1)).isEqualTo(1.5);
  }
}
