package io.larder.e2e.group;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests warm-ups of trees that consist of symbolic links. */
@Tag("slow")
class LinkWarmupTest {
  private static final String TREE =
      """
      mkdir -p model/{blobs,snapshots/main/onnx,empty} common/more
      for file in model/blobs/{a,b,unused} common/{c,more/d} absolute; do head -c 1048576 /dev/urandom >$file; done
      cd model/snapshots/main
      ln -s ../../blobs/a weights; ln -s weights again; ln -s ../../../blobs/b onnx/weights
      ln -s ../../../common/more/d d; ln -s ../../../common directory; ln -s ../../../common/more within
      ln -s "$1/absolute" absolute; ln -s . self; ln -s .. up
      ln -s loop loop; ln -s missing dangling; ln -s /etc/passwd outside
      """;

  @Test
  void linksWithinTheVolumeAreFollowedOnceAndSkippedLinksAreReported() {
    TestVolume volume = Larder.format();
    try (Mount writer = Larder.mount(volume, "--cache-size=0");
        Mount mount = Larder.mount(volume, "--read-only")) {
      Command.script(TREE, mount.root()).in(writer.root()).output();

      Command.Result snapshot =
          Larder.command("warmup", mount.resolve("model/snapshots/main")).run();
      assertThat(snapshot.out()).contains("Cached 5.0 MiB in 5 files.");
      assertThat(snapshot.err())
          .contains(
              "skipped 3 symbolic links",
              "loop' leads into a loop",
              "dangling' leads to nothing",
              "outside' leads outside");
      long served = volume.bytesServed();
      Command.script("cat weights onnx/weights directory/c d absolute >/dev/null")
          .in(mount.resolve("model/snapshots/main"))
          .output();
      assertThat(volume.bytesServed()).isEqualTo(served);

      assertThat(Larder.command("warmup", mount.root()).output()).contains("6.0 MiB in 6 files");
      assertThat(Larder.command("warmup", mount.root() + "/model/**/weights").output())
          .contains("2.0 MiB in 2 files");
      assertThat(Larder.command("warmup", mount.resolve("model/empty")).output())
          .isEqualTo("Nothing was cached: the paths hold no files.");
    }
  }
}
