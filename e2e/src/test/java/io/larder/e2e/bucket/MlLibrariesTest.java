package io.larder.e2e.bucket;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Runs the libraries of training jobs on a bucket's mount, and reads their files with rclone. The
 * programs are {@code ml_libraries.py} and {@code hub_cache.py}.
 */
@Tag("slow")
class MlLibrariesTest {
  private static final int LIBRARIES = 11;

  @Test
  void librariesWriteTheSameBytesAsOnALocalDisk() {
    writeAndCompare(
        Server.SEAWEEDFS,
        List.of(),
        List.of("small", "safetensors-large", "h5py-large"),
        LIBRARIES + 2);
  }

  @Tag("long")
  @ParameterizedTest
  @CsvSource({
    "SEAWEEDFS, --posix-metadata=false",
    "SEAWEEDFS, --posix-metadata",
    "SEAWEEDFS, --cache-dir=memory",
    "MOTO, --posix-metadata=false"
  })
  void librariesWriteFilesOfSeveralParts(Server server, String flag) {
    writeAndCompare(server, List.of(flag), List.of("small", "large"), 2 * LIBRARIES);
  }

  private static void writeAndCompare(
      Server server, List<String> flags, List<String> cases, int count) {
    TestBucket bucket = TestBucket.on(server);
    Path local = Machine.scratch("local");
    assertThat(python("ml_libraries.py", "write", local, cases).lines()).hasSize(count);
    try (Mount mount = Larder.mount(bucket, "", "--writable", flags)) {
      python("ml_libraries.py", "write", mount.root(), cases);
      Path copy = BucketMounts.download(bucket, "");
      // TensorBoard's files hold the time, so only its reader can judge them.
      Command.of("diff", "-r", "--exclude=events.out.*", local, copy).output();
      python("ml_libraries.py", "check", copy, cases);
      assertThat(bucket.unfinishedUploads()).isZero();
    }
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void theHubsClientResumesDownloadsAndAnotherMountUsesItsCacheOffline(boolean hasLinks)
      throws IOException {
    Path model = Machine.scratch("model");
    Files.writeString(model.resolve("config.json"), "{}");
    Files.writeString(Files.createDirectory(model.resolve("tokenizer")).resolve("vocab.txt"), "a");
    Files.createFile(model.resolve("__init__.py"));
    Files.write(model.resolve("resumed.safetensors"), SeededBytes.bytes(1, 20 << 20));
    Files.write(model.resolve("restarted.safetensors"), SeededBytes.bytes(2, 20 << 20));
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    String flag = "--posix-metadata=" + hasLinks;
    try (Mount writer = Larder.mount(bucket, "", "--writable", flag)) {
      Command.of(
              "diff", "-r", model, python("hub_cache.py", "download", writer.resolve("hf"), model))
          .output();
      try (Mount reader = Larder.mount(bucket, "", flag)) {
        Path snapshot = Path.of(python("hub_cache.py", "offline", reader.resolve("hf")));
        Command.of("diff", "-r", model, snapshot).output();
        assertThat(Files.isSymbolicLink(snapshot.resolve("config.json"))).isEqualTo(hasLinks);

        Path copy = BucketMounts.download(bucket, "");
        for (String name : List.of("config.json", "resumed.safetensors", "restarted.safetensors")) {
          Path key = reader.root().relativize(snapshot.resolve(name).toRealPath());
          assertThat(Files.mismatch(copy.resolve(key), model.resolve(name))).as(name).isEqualTo(-1);
        }
      }
    }
  }

  private static String python(String script, Object... arguments) {
    Path path = Machine.ROOT.resolve("e2e/src/test/resources").resolve(script);
    return Command.of(Machine.program("ml-python"), path, arguments).output();
  }
}
