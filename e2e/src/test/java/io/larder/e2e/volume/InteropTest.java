package io.larder.e2e.volume;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Tests that Larder and JuiceFS each read what the other wrote, with compression, sharding and
 * encryption too.
 */
@Tag("slow")
class InteropTest {
  private static final String PASSPHRASE = "MARKER-passphrase";

  @Test
  void juiceFsReadsAWholeTreeThatLarderWrote() {
    DataSet data =
        DataSet.write(Larder.format(), volume -> Larder.mount(volume, "--enable-xattr"), 300, 1);
    try (Mount juicefs = data.volume().juiceFsWriter()) {
      assertThat(DataSet.checksumsOf(juicefs.root())).isEqualTo(data.checksums());
      assertThat(DataSet.listingOf(juicefs.root())).isEqualTo(data.listing());
    }
    assertThat(Larder.command("fsck", data.volume().metaUrl()).output()).endsWith("no problems.");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          juicefs | --compress=lz4 --hash-prefix                  |
          larder  | --compress=zstd --shards=3                    |
          juicefs | --shards=2 --encrypt-algo=aes256gcm-rsa       | genrsa -traditional -aes256
          larder  | --compress=lz4 --encrypt-algo=chacha20-rsa    | genrsa -aes256
          """)
  void bothClientsShareCompressedShardedAndEncryptedVolumes(
      String formatter, String settings, String keygen) throws IOException {
    TestVolume blank = TestVolume.unformatted();
    Path objects = Machine.scratch("objects");
    var flags = new ArrayList<>(List.of(settings.split(" ", -1)));
    flags.addAll(
        List.of(
            "--storage=file",
            "--bucket=" + objects + (settings.contains("shards") ? "/%d/" : "/")));
    if (keygen != null) {
      Path key = Machine.scratch("key").resolve("key.pem");
      Command.of(
              "openssl", keygen.split(" ", -1), "-passout", "pass:" + PASSPHRASE, "-out", key, 2048)
          .output();
      flags.add("--encrypt-rsa-key=" + key);
    }
    TestVolume volume = blank.withVariable("JFS_RSA_PASSPHRASE", PASSPHRASE);
    volume
        .addVariablesTo(
            formatter.equals("larder")
                ? Larder.command("format", flags, volume.metaUrl(), "data")
                : TestVolume.juicefs("format", flags, volume.metaUrl(), "data"))
        .output();

    byte[] text = "PLAINTEXT ".repeat(900_000).getBytes(UTF_8);
    byte[] noise = SeededBytes.bytes(1, 9 << 20);
    try (Mount larder = Larder.mount(volume, "--cache-size=0", "--buffer-size=32");
        Mount juicefs = volume.juiceFsWriter()) {
      for (List<Mount> pair : List.of(List.of(larder, juicefs), List.of(juicefs, larder))) {
        for (byte[] content : List.of(text, noise, new byte[] {7})) {
          String name = pair.getFirst().root().getFileName() + "-" + content.length;
          Files.write(pair.getFirst().resolve(name), content);
          assertThat(Arrays.mismatch(Files.readAllBytes(pair.getLast().resolve(name)), content))
              .isEqualTo(-1);
        }
      }
    }
    assertThat(volume.addVariablesTo(Larder.command("fsck", volume.metaUrl())).output())
        .endsWith("no problems.");
    if (keygen != null) {
      assertThat(Command.of("grep", "-rl", "PLAINTEXT", objects).run().exitCode()).isEqualTo(1);
      assertThat(Larder.command("status", volume.metaUrl()).run().err())
          .contains("needs a passphrase");
      assertThat(
              Larder.command("status", volume.metaUrl())
                  .withEnv("JFS_RSA_PASSPHRASE", "wrong")
                  .run()
                  .err())
          .contains("passphrase of the volume's encryption key is wrong");
    }
  }

  @Test
  void aVolumeWithAChangeLogIsMountedReadOnlyWithTheReason() {
    TestVolume volume = TestVolume.unformatted().format();
    TestVolume.juicefs("config", "--changelog", "--yes", volume.metaUrl()).output();
    try (Mount mount = Larder.mount(volume)) {
      assertThat(mount.daemon().log())
          .contains("is ready, read-only: the volume 'data' keeps a change log");
      assertThat(Command.of("findmnt", "-no", "OPTIONS", mount.root()).output()).startsWith("ro,");
      assertThat(Command.of("touch", mount.resolve("new")).run().err())
          .contains("Read-only file system");
    }
  }

  @Test
  void theLibfuseFrontEndKeepsNamesThatAreNotUtf8() {
    TestVolume volume = Larder.format();
    try (Mount libfuse = Larder.mount(volume, "--fuse=jnr");
        Mount juicefs = volume.juiceFsWriter()) {
      String names = "for name in $'\\xff\\xfe' données; do %s; done";
      Command.script(names.formatted("echo x >\"$name\"; ln -s \"$name\" \"$name.link\""))
          .in(libfuse.root())
          .output();
      for (Mount mount : List.of(libfuse, juicefs)) {
        assertThat(
                Command.script(names.formatted("cat \"$name.link\"") + "; ls -b")
                    .withEnv("LC_ALL", "C")
                    .in(mount.root())
                    .output()
                    .lines())
            .containsExactly(
                "x",
                "x",
                "donn\\303\\251es",
                "donn\\303\\251es.link",
                "\\377\\376",
                "\\377\\376.link");
      }
      libfuse.daemon().signal("TERM");
      assertThat(libfuse.daemon().awaitExit()).isZero();
      assertThat(Machine.isMountPoint(libfuse.root())).isFalse();
    }
  }
}
