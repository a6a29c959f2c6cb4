package io.larder.e2e.volume;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.util.function.BiFunction;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests {@code larder format}, and checks with JuiceFS that the volumes are valid. */
@Tag("long")
class FormatTest {
  private static void assertJuiceFsCanUse(TestVolume volume) {
    TestVolume.juicefs("fsck", "--path", "/", volume.metaUrl()).output();
    DataSet data = DataSet.write(volume, 10, 0);
    try (Mount mount = Larder.mount(volume)) {
      assertThat(DataSet.checksumsOf(mount.root())).isEqualTo(data.checksums());
    }
    TestVolume.juicefs("fsck", volume.metaUrl()).output();
  }

  @Test
  void juiceFsCanUseAVolumeInS3WithItsSettingsAndTrash() throws IOException {
    TestVolume volume = TestVolume.unformatted();
    Larder.command(
            "format",
            volume.storeFlags(),
            "--compress=ZSTD",
            "--block-size=1M",
            "--trash-days",
            "3",
            "--capacity=5",
            volume.metaUrl(),
            "data")
        .output();

    JsonObject settings =
        JsonParser.parseString(TestVolume.juicefs("status", volume.metaUrl()).output())
            .getAsJsonObject()
            .getAsJsonObject("Setting");
    assertThat(
            Stream.of("Compression", "BlockSize", "TrashDays", "Capacity")
                .map(field -> settings.get(field).getAsString()))
        .containsExactly("zstd", "1024", "3", "5368709120");
    assertThat(RedisServer.call(volume.metaUrl(), "GET", "setting")).doesNotContain("MARKER");
    assertJuiceFsCanUse(volume);

    try (Mount writer = volume.juiceFsWriter();
        Mount reader = Larder.mount(volume)) {
      Files.delete(Files.writeString(writer.resolve("mistake"), "still here"));
      assertThat(Command.script("cat .trash/*/*-mistake").in(reader.root()).output())
          .isEqualTo("still here");
    }
  }

  @Test
  void juiceFsCanUseAVolumeThatStoresBlocksInADirectory() {
    TestVolume volume = TestVolume.unformatted();
    Larder.command("format", "--storage=file", "--bucket=objects", volume.metaUrl(), "data")
        .in(Machine.scratch("store"))
        .output();
    assertJuiceFsCanUse(volume);
  }

  @Test
  void formatNeverOverwritesExistingData() {
    TestVolume volume = TestVolume.unformatted().format();
    String settings = RedisServer.call(volume.metaUrl(), "GET", "setting");
    BiFunction<String, String, Command> format =
        (url, name) -> Larder.command("format", volume.storeFlags(), url, name);
    String otherDatabase = RedisServer.shared().newDatabase();

    assertThat(format.apply(volume.metaUrl(), "data").output()).contains("exists already");
    assertThat(format.apply(volume.metaUrl(), "other").run().err())
        .contains("already holds the volume 'data'");
    assertThat(RedisServer.call(volume.metaUrl(), "GET", "setting")).isEqualTo(settings);
    assertThat(format.apply(otherDatabase, "data").run().err())
        .contains("already has objects under 'data/'");
    RedisServer.call(otherDatabase, "SET", "somebody", "else");
    assertThat(format.apply(otherDatabase, "other").run().err()).contains("is not empty");
    assertThat(RedisServer.call(otherDatabase, "DBSIZE")).isEqualTo("1");
  }
}
