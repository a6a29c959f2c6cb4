package io.larder.e2e.cache;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests which data a mount prefetches, and that it prefetches no more than that. */
@Tag("long")
class ReadAheadTest {
  private static final int FILES = 300;
  private static final int FILE_BYTES = 1000;
  private static final int LARGE_BYTES = 72 << 20;

  private static TestVolume volume;

  @BeforeAll
  static void write() {
    volume = Larder.format();
    try (Mount writer = Larder.mount(volume)) {
      Command.script(
              "mkdir d; for i in $(seq $1); do head -c $2 /dev/urandom >d/$i; done",
              FILES,
              FILE_BYTES)
          .in(writer.root())
          .output();
      DataSet.writeAt(writer.resolve("weights"), 0, SeededBytes.bytes(1, LARGE_BYTES));
    }
  }

  private static long downloaded(Mount mount) {
    return mount.metric("larder_store_downloaded_bytes_total");
  }

  @ParameterizedTest
  @ValueSource(strings = {"seq 300", "seq 300 | LC_ALL=C sort", "ls -U"})
  void filesThatAreReadInOrderAreFetchedAheadWithinBounds(String order) {
    try (Mount mount = Larder.mount(volume)) {
      Command.script(
              "for name in $("
                  + order
                  + " | sed -n 1,100p); do cat $name >/dev/null; sleep 0.01; done")
          .in(mount.resolve("d"))
          .output();
      await().untilAsserted(() -> assertThat(downloaded(mount) / FILE_BYTES).isBetween(120L, 148L));
    }
  }

  @Test
  void shuffledReadsFetchOnlyWhatIsRead() throws IOException {
    List<Integer> names =
        IntStream.rangeClosed(1, FILES).boxed().collect(Collectors.toCollection(ArrayList::new));
    Collections.shuffle(names, new Random(1));
    try (Mount mount = Larder.mount(volume)) {
      for (int name : names.subList(0, 100)) {
        assertThat(Files.readAllBytes(mount.resolve("d/" + name))).hasSize(FILE_BYTES);
      }
      assertThat(downloaded(mount)).isEqualTo(100 * FILE_BYTES);
    }
  }

  @Test
  void theServingProfileFetchesAWholeLargeFileAfterOneRead() {
    try (Mount mount = Larder.mount(volume, "--profile=serving")) {
      Command.of(
              "dd",
              "if=" + mount.resolve("weights"),
              "of=/dev/null",
              "bs=4k",
              "skip=9000",
              "count=1")
          .output();
      await().until(() -> mount.metric("larder_cache_used_bytes") >= LARGE_BYTES);
      assertThat(downloaded(mount)).isLessThan(LARGE_BYTES + (1L << 20));
    }
  }
}
