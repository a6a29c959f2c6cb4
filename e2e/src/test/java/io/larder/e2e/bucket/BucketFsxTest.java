package io.larder.e2e.bucket;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Runs fsx on a bucket's mount. Its seed fixes what it writes, so the object must then equal the
 * file that the same run leaves on a local disk.
 */
@Tag("slow")
class BucketFsxTest {
  @Test
  void aShortRunOnAFileOfSeveralPartsPasses() throws IOException {
    fsxPasses(Server.SEAWEEDFS, 150, 20_000_000, false, "--posix-metadata=false");
  }

  /** With {@code msync}, each write through a mapping publishes the object. */
  @Tag("long")
  @ParameterizedTest
  @CsvSource({
    "SEAWEEDFS, 5000, 262144, true, --posix-metadata=false",
    "SEAWEEDFS, 5000, 262144, false, --posix-metadata",
    "SEAWEEDFS, 1500, 40000000, false, --list-cache=0",
    "SEAWEEDFS, 500, 30000000, true, --cache-dir=memory",
    "MOTO, 500, 30000000, false, --cache-size=0"
  })
  void fsxPasses(Server server, int operations, int lengthBytes, boolean msync, String flag)
      throws IOException {
    TestBucket bucket = TestBucket.on(server);
    Path local = Machine.scratch("fsx");
    Path settings = Files.writeString(local.resolve("settings.toml"), settings(lengthBytes, msync));
    int count = operations * Integer.getInteger("larder.fsx.times", 1);
    try (Mount mount = Larder.mount(bucket, "", "--writable", flag)) {
      for (Path file : List.of(local.resolve("file"), mount.resolve("file"))) {
        assertThat(
                Command.of(
                        Machine.program("fsx"),
                        "-f",
                        settings,
                        "-N",
                        count,
                        "-S",
                        operations,
                        "-P",
                        local,
                        file)
                    .withTimeout(Duration.ofHours(1))
                    .output())
            .contains("A-OK");
      }
      Command.of("cmp", local.resolve("file"), BucketMounts.download(bucket, "").resolve("file"))
          .output();
      Command.of("cmp", local.resolve("file"), mount.resolve("file")).output();
      assertThat(bucket.unfinishedUploads()).isZero();
    }
  }

  private static String settings(int lengthBytes, boolean msync) {
    return """
    flen = %d
    nomsyncafterwrite = %b
    [opsize]
    max = %d
    [weights]
    close_open = 2
    invalidate = 1
    fsync = 1
    fdatasync = 1
    truncate = 3
    posix_fallocate = 1
    punch_hole = 1
    sendfile = 1
    posix_fadvise = 1
    copy_file_range = 1
    """
        .formatted(lengthBytes, !msync, Math.max(65_536, lengthBytes / 32));
  }
}
