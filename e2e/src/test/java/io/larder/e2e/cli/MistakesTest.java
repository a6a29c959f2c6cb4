package io.larder.e2e.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that each mistake of a user produces one sentence that names the cause, with no stack trace
 * and no secret.
 */
@Tag("long")
class MistakesTest {
  private static TestVolume volume;
  private static Path mountPoint;

  @BeforeAll
  static void format() {
    volume = TestVolume.unformatted().format();
    mountPoint = Machine.scratch("mount");
  }

  private static void assertFails(int exitCode, String cause, Object... arguments) {
    Command.Result result = Larder.command(arguments).run();
    assertThat(result.err()).startsWith("larder: ").contains(cause).hasLineCount(1);
    assertThat(result.err() + result.out()).doesNotContain("MARKER", "Exception");
    assertThat(result.exitCode()).isEqualTo(exitCode);
    assertThat(Machine.isMountPoint(mountPoint)).isFalse();
  }

  private static void assertEachCommandFails(String cause, Object... access) {
    String cache = "--cache-dir=" + Machine.scratch("cache");
    assertFails(1, cause, "status", access);
    assertFails(1, cause, "cache-server", "--cache-group=gpu", cache, access);
    assertFails(1, cause, "mount", cache, access, mountPoint);
  }

  @Test
  void aWrongPasswordIsReported() {
    String url = volume.metaUrl().replace(RedisServer.PASSWORD, "wrong-MARKER");
    assertEachCommandFails("refused the user name or password", url);
    assertFails(
        1,
        "refused the user name or password",
        "mount",
        "-d",
        "--log",
        Machine.scratch("log").resolve("log"),
        url,
        mountPoint);
    assertFails(
        1, "refused the user name or password", "warmup", "--meta", url, "--cache-group=gpu", "/");
    assertFails(
        1, "needs a password", "status", volume.metaUrl().replace(RedisServer.PASSWORD, ""));
  }

  @Test
  void aMissingBucketIsReported() {
    assertEachCommandFails(
        "the bucket 'absent' at " + volume.s3().endpoint() + " does not exist",
        "--bucket",
        volume.s3().urlOf("absent"),
        volume.metaUrl());
  }

  @Test
  void anUnformattedVolumeIsReported() {
    assertEachCommandFails("holds no volume", RedisServer.shared().newDatabase());
  }

  @Test
  void aWrongKeyOrAnotherVolumesBucketIsReported() {
    assertFails(
        1,
        "refused the access key or secret key",
        "status",
        "--secret-key=wrong-MARKER",
        volume.metaUrl());
    assertFails(
        1,
        "holds another volume",
        "status",
        "--bucket",
        volume.s3().urlOf(TestVolume.unformatted().format().bucket()),
        volume.metaUrl());
  }

  @Test
  void anUnreachableRedisIsReported() {
    assertFails(
        1, "Connection refused", "status", "redis://:MARKER@127.0.0.1:" + Machine.freePorts(1));
  }

  @Test
  void anUnsupportedFeatureIsReported() {
    TestVolume other = TestVolume.unformatted().format();
    RedisServer.call(
        other.metaUrl(),
        "SET",
        "setting",
        RedisServer.call(other.metaUrl(), "GET", "setting")
            .replace("\"MetaVersion\": 1", "\"MetaVersion\": 2"));
    assertFails(1, "needs metadata version 2", "mount", other.metaUrl(), mountPoint);
    assertFails(
        1,
        "cannot enforce this volume's ACLs",
        "mount",
        "--fuse=jnr",
        "--cache-size=0",
        Larder.format("--enable-acl").metaUrl(),
        mountPoint);
  }

  @Test
  void wrongUsageIsReported() {
    assertFails(
        2,
        "did you mean '--secret-key'?",
        "mount",
        "--secret-kye=MARKER",
        volume.metaUrl(),
        mountPoint);
    assertFails(2, "did you mean 'mount'?", "mont", volume.metaUrl(), mountPoint);
    assertFails(2, "too many arguments", "status", volume.metaUrl(), volume.metaUrl());
    assertFails(2, "not of the form redis://", "mount", mountPoint, volume.metaUrl());
    assertFails(
        2,
        "cache-size: 'lots' is not a size",
        "mount",
        "--cache-size",
        "lots",
        volume.metaUrl(),
        mountPoint);
    assertFails(
        2,
        "lies in the mount point",
        "mount",
        "--cache-dir",
        mountPoint.resolve("cache"),
        volume.metaUrl(),
        mountPoint);
    assertFails(
        2,
        "upload-delay needs writeback",
        "mount",
        "--upload-delay=1m",
        volume.metaUrl(),
        mountPoint);
    assertFails(
        2,
        "is not a rate in bits",
        "mount",
        "--upload-limit=100MB/s",
        volume.metaUrl(),
        mountPoint);
    assertFails(2, "give --capacity, --inodes or both", "quota", "set", volume.metaUrl());
    assertFails(2, "Missing required subcommand", "quota");
    assertFails(2, "is not in a Larder mount", "warmup", mountPoint);
    assertFails(1, "is not a Larder mount", "umount", mountPoint);
    assertFails(
        1,
        "'/absent' does not exist",
        "mount",
        "--cache-size=0",
        "--subdir=/absent",
        volume.metaUrl(),
        mountPoint);
  }

  @Test
  void secretsMayComeFromVariablesAndFiles() throws IOException {
    String bare = volume.metaUrl().replace(":" + RedisServer.PASSWORD + "@", "");
    Path secrets = Machine.scratch("secrets");
    Files.writeString(secrets.resolve("metaurl"), bare + "\r\n");
    Files.writeString(secrets.resolve("meta-password"), RedisServer.PASSWORD + "\n");

    assertThat(
            Larder.command("status", bare).withEnv("META_PASSWORD", RedisServer.PASSWORD).output())
        .startsWith("Volume   data");
    assertThat(
            Larder.command("status", bare)
                .withEnv("META_PASSWORD_FILE", secrets.resolve("meta-password").toString())
                .output())
        .startsWith("Volume   data");
    assertThat(Larder.command("status", "--secret-dir", secrets).output())
        .startsWith("Volume   data");
  }

  @Test
  void aVolumeThatStoresNoKeysTakesThemFromTheEnvironment() {
    Map.of(
            "s3",
            List.of("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"),
            "minio",
            List.of("MINIO_ACCESS_KEY", "MINIO_SECRET_KEY"))
        .forEach(
            (storage, names) -> {
              UnaryOperator<Command> withKeys =
                  command ->
                      command
                          .withEnv(names.getFirst(), S3Server.ACCESS_KEY)
                          .withEnv(names.getLast(), S3Server.SECRET_KEY);
              TestVolume own = TestVolume.unformatted();
              withKeys
                  .apply(
                      TestVolume.juicefs(
                          "format",
                          "--storage",
                          storage,
                          "--bucket",
                          own.s3().urlOf(own.bucket()),
                          own.metaUrl(),
                          "data"))
                  .output();

              assertThat(withKeys.apply(Larder.command("status", own.metaUrl())).output())
                  .contains("(" + storage + ")");
            });
  }

  @Test
  void aMissingOrTruncatedObjectReadsAsAnErrorAndNeverAsZeros() throws IOException {
    TestVolume own = TestVolume.unformatted();
    Path objects = Machine.scratch("objects");
    Larder.command("format", "--bucket", objects, own.metaUrl(), "data").output();
    try (Mount writer = own.juiceFsWriter()) {
      Files.writeString(writer.resolve("missing"), "12345");
      Files.writeString(writer.resolve("cut"), "123456");
    }
    Command.script(
            "find \"$1\" -name '*_0_5' -delete -o -name '*_0_6' -exec truncate -s 3 {} +", objects)
        .output();

    try (Mount mount = Larder.mount(own)) {
      Command.Result read = Command.of("cat", "missing", "cut").in(mount.root()).run();
      assertThat(read.out()).isEmpty();
      assertThat(read.err().lines())
          .hasSize(2)
          .allMatch(line -> line.endsWith("Input/output error"));
      assertThat(mount.daemon().log())
          .contains("has no object data/chunks/", "has the wrong length");
    }
  }
}
