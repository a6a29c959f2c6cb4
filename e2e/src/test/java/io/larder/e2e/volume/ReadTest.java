package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests that a Larder mount reads back what JuiceFS wrote. */
@Tag("slow")
class ReadTest {
  private static DataSet data;
  private static Mount mount;

  @BeforeAll
  static void writeAndMount() {
    data = DataSet.write(TestVolume.unformatted().format(), 2500, 2);
    mount = Larder.mount(data.volume(), "--enable-xattr=true", "--read-only");
  }

  @AfterAll
  static void unmount() {
    mount.close();
  }

  private static Command inTree(String script) {
    return Command.script(script).in(DataSet.in(mount.root()));
  }

  @Test
  void everyByteAndAttributeMatches() {
    assertThat(DataSet.checksumsOf(mount.root())).isEqualTo(data.checksums()).hasLineCount(2512);
    assertThat(DataSet.listingOf(mount.root())).isEqualTo(data.listing());
    await()
        .until(
            () ->
                mount.metric("larder_open_files") == 0
                    && mount.metric("larder_buffer_used_bytes") == 0);
    assertThat(mount.metric("larder_fuse_errors_total")).isZero();
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(strings = {"--compress lz4", "--compress zstd --hash-prefix --block-size 256"})
  void everyByteMatchesInACompressedVolume(String flags) {
    DataSet other = DataSet.write(TestVolume.unformatted().format(flags.split(" ", -1)), 20, 1);
    try (Mount reader = Larder.mount(other.volume(), "--buffer-size=32")) {
      assertThat(DataSet.checksumsOf(reader.root())).isEqualTo(other.checksums());
    }
  }

  @Test
  void directAndMappedReadsWork() throws IOException {
    byte[] expected = SeededBytes.bytes(-1, (70 << 20) + 1);
    Path path = DataSet.in(mount.root()).resolve("large/1");
    Path copy = Machine.scratch("copy").resolve("file");
    Command.of("dd", "if=" + path, "of=" + copy, "iflag=direct", "bs=3M").output();
    assertThat(Arrays.equals(Files.readAllBytes(copy), expected)).isTrue();
    try (var file = FileChannel.open(path);
        var arena = Arena.ofConfined()) {
      assertThat(
              file.map(FileChannel.MapMode.READ_ONLY, 0, file.size(), arena)
                  .mismatch(MemorySegment.ofArray(expected)))
          .isEqualTo(-1);
    }
  }

  @Test
  void extendedAttributesCanBeRead() {
    assertThat(inTree("getfattr -d small/3").output())
        .contains("user.label=\"cat\"", "user.empty=\"\"");
    assertThat(inTree("getfattr -n user.absent small/3").run().err()).contains("No such attribute");
  }

  @Test
  void aListingSupportsRewinddirAndSeekdir() {
    String script =
        """
        opendir(my $d, 'small'); readdir($d) for 1..700; my $at = telldir($d); my @rest = readdir($d);
        seekdir($d, $at); my @again = readdir($d); rewinddir($d); my @all = readdir($d);
        print scalar(@rest), ' ', ("@rest" eq "@again" ? 'same' : 'different'), ' ', scalar(@all);
        """;
    assertThat(Command.of("perl", "-e", script).in(DataSet.in(mount.root())).output())
        .isEqualTo("1802 same 2502");
  }

  @Test
  void errorsAreThoseOfAReadOnlyDisk() {
    assertThat(inTree("touch new").run().err()).contains("Read-only file system");
    assertThat(inTree("cat absent").run().err()).contains("No such file");
    assertThat(inTree("cat " + "n".repeat(256)).run().err()).contains("File name too long");
  }

  @Test
  void dfShowsTheVolumesCounters() {
    assertThat(inTree("df --output=used,iused -B1 . | tail -1").output().split("\\s+", -1))
        .containsExactly(
            RedisServer.call(data.volume().metaUrl(), "GET", "usedSpace"),
            RedisServer.call(data.volume().metaUrl(), "GET", "totalInodes"));
  }

  @Test
  void aSubdirectoryMountShowsOnlyThatSubdirectory() {
    try (Mount part = Larder.mount(data.volume(), "--subdir", DataSet.PATH + "/deep")) {
      assertThat(Command.of("find", ".").in(part.root()).output().lines())
          .containsExactly(".", "./er", "./er/still", "./er/still/with a space");
    }
  }

  @Test
  void aRedisUserWhoMayOnlyReadCanMount() throws IOException {
    TestVolume volume = TestVolume.unformatted().format();
    try (Mount writer = volume.juiceFsWriter()) {
      Files.writeString(writer.resolve("file"), "content");
    }
    RedisServer.call(
        volume.metaUrl(),
        "ACL",
        "SETUSER",
        "reader",
        "on",
        ">" + RedisServer.PASSWORD,
        "~*",
        "+@read",
        "+@scripting",
        "+@connection");

    try (Mount reader =
        Larder.mount(volume.withMetaUrl(volume.metaUrl().replace("//:", "//reader:")))) {
      assertThat(reader.resolve("file")).hasContent("content");
      assertThat(reader.daemon().log()).contains("lets this user only read");
    }
    assertThat(RedisServer.call(volume.metaUrl(), "KEYS", "larder:*")).isEmpty();
  }

  @Test
  void theKernelEnforcesModesAndAcls() {
    TestVolume volume = TestVolume.unformatted().format("--enable-acl");
    String acls;
    try (Mount writer = volume.juiceFsWriter()) {
      acls =
          Command.script(
                  """
                  for name in private granted denied; do echo $name >$name; done
                  chmod 600 private granted && setfacl -m u:1000:r granted && setfacl -m u:1000:-,g:7:r denied
                  mkdir directory && setfacl -d -m u:5:rx directory
                  getfacl -n granted denied directory
                  """)
              .in(writer.root())
              .output();
    }
    try (Mount reader = Larder.mount(volume)) {
      assertThat(
              Command.of("getfacl", "-n", "granted", "denied", "directory")
                  .in(reader.root())
                  .output())
          .isEqualTo(acls);
      Command.Result read =
          Command.of(
                  "setpriv",
                  "--reuid=1000",
                  "--regid=1000",
                  "--clear-groups",
                  "cat",
                  "private",
                  "granted",
                  "denied",
                  ".control")
              .in(reader.root())
              .run();
      assertThat(read.out()).isEqualTo("granted\n");
      assertThat(read.err().lines())
          .hasSize(3)
          .allMatch(line -> line.endsWith("Permission denied"));
    }
  }
}
