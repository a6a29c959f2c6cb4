package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests that a Larder mount sees the changes that JuiceFS makes to the same volume. */
@Tag("slow")
class ConsistencyTest {
  private static TestVolume volume;
  private static Mount writer;
  private static Mount reader;

  @BeforeAll
  static void mountBoth() {
    volume = TestVolume.unformatted().format("--trash-days", "0");
    writer = volume.juiceFsWriter();
    // The timeouts are so long that only the revalidation at open can make the tests pass.
    reader = Larder.mount(volume, "--attr-cache=1h", "--entry-cache=1h");
  }

  @AfterAll
  static void unmount() {
    reader.close();
    writer.close();
  }

  @Test
  void anOpenSeesEveryAppendAndOverwriteThatWasClosed() throws IOException {
    var expected = new StringBuilder();
    for (int round = 0; round < 500; round++) {
      int offset = round % 2 == 0 ? expected.length() : 0;
      String text = "%04d".formatted(round);
      expected.replace(offset, Math.min(offset + 4, expected.length()), text);
      DataSet.writeAt(writer.resolve("log"), offset, text.getBytes(UTF_8));

      assertThat(Files.readString(reader.resolve("log"))).isEqualTo(expected.toString());
      assertThat(Files.size(reader.resolve("log"))).isEqualTo(expected.length());
    }
  }

  /**
   * The kernel asks for a directory's attributes after each change in it. Redis returned them with
   * the change, so that costs no further round trip.
   */
  @Test
  void aDirectorysAttributesShowEachChangeWithoutAnExtraRoundTrip() {
    try (var redis = new DelayProxy(volume.metaUrl(), Duration.ZERO);
        Mount mount = Larder.mount(volume.withMetaUrl(redis.url()), "--attr-cache=1h")) {
      assertThat(
              Command.of(
                      "python3",
                      "-c",
"""
import os
os.mkdir('own'); os.mkdir('other')
def links(): print(os.stat('own').st_nlink, os.stat('other').st_nlink, end='; ')
os.mkdir('own/a'); links()
os.rename('own/a', 'other/a'); links()
os.rmdir('other/a'); links()
directory = os.open('own', os.O_RDONLY)
os.symlink('x', 'own/b'); os.fchmod(directory, 0o700); os.unlink('own/b'); print(oct(os.stat('own').st_mode))
""")
                  .in(mount.root())
                  .output())
          .isEqualTo("3 2; 2 3; 2 2; 0o40700");

      long before = redis.roundTrips();
      Command.of("python3", "-c", "import os\nfor n in range(200): os.mkdir(f'own/{n}')")
          .in(mount.root())
          .output();
      assertThat(redis.roundTrips() - before)
          .as("a look-up and a change for each")
          .isBetween(400L, 520L);
    }
  }

  /**
   * The kernel's sendfile never revalidates the file's length, so what it sends depends on {@code
   * attr-cache}.
   */
  @Test
  void withNoAttributeCacheSendfileSeesEveryChange() throws IOException {
    String sendfile =
        "import os, sys; os.sendfile(1, os.open(sys.argv[1], os.O_RDONLY), 0, 1 << 20)";
    try (Mount strict = Larder.mount(volume, "--attr-cache=0")) {
      for (String content : List.of("short", "a good deal longer", "cut")) {
        Files.writeString(writer.resolve("sent"), content);
        assertThat(Command.of("python3", "-c", sendfile, strict.resolve("sent")).output())
            .isEqualTo(content);
        assertThat(Command.of("python3", "-c", sendfile, reader.resolve(".stats")).output())
            .endsWith(Files.readAllLines(reader.resolve(".stats")).getLast());
      }
    }
  }

  @Test
  void thePageCacheIsKeptUntilTheFileChanges() throws IOException {
    Files.writeString(writer.resolve("kept"), "first");
    FileTime modified = Files.getLastModifiedTime(writer.resolve("kept"));
    assertThat(reader.resolve("kept")).hasContent("first");
    long read = reader.metric("larder_fuse_read_bytes_total");
    assertThat(reader.resolve("kept")).hasContent("first");
    assertThat(reader.metric("larder_fuse_read_bytes_total")).isEqualTo(read);

    Files.writeString(writer.resolve("kept"), "other");
    Files.setLastModifiedTime(writer.resolve("kept"), modified);
    assertThat(reader.resolve("kept")).hasContent("other");
  }

  @Test
  void anOpenFindsTheNewFileAfterARenameOverItsName() throws IOException {
    Files.writeString(writer.resolve("latest"), "old");
    assertThat(reader.resolve("latest")).hasContent("old");
    Files.move(
        Files.writeString(writer.resolve("next"), "new"),
        writer.resolve("latest"),
        StandardCopyOption.ATOMIC_MOVE);

    assertThat(Files.readString(reader.resolve("latest"))).isEqualTo("new");
  }

  @Test
  void anOpenFileStaysReadableAfterItsSlicesAreCompacted() throws IOException {
    for (int piece = 0; piece < 4; piece++) {
      DataSet.writeAt(writer.resolve("pieces"), piece * 1000L, SeededBytes.bytes(piece, 1000));
    }
    long errors = reader.metric("larder_store_errors_total");
    try (InputStream file = Files.newInputStream(reader.resolve("pieces"))) {
      TestVolume.juicefs("gc", "--compact", "--delete", volume.metaUrl()).output();

      for (int piece = 0; piece < 4; piece++) {
        assertThat(file.readNBytes(1000)).isEqualTo(SeededBytes.bytes(piece, 1000));
      }
    }
    assertThat(reader.metric("larder_store_errors_total"))
        .as("requests for the old slices")
        .isGreaterThan(errors);
  }

  @Test
  void withTheDefaultsAnOpenFileIsSeenToGrow() throws IOException {
    Files.writeString(writer.resolve("tail"), "one");
    try (Mount plain = Larder.mount(volume);
        var file = new FileInputStream(plain.resolve("tail").toFile())) {
      assertThat(file.readNBytes(100)).asString(UTF_8).isEqualTo("one");
      Files.writeString(writer.resolve("tail"), "two", StandardOpenOption.APPEND);

      await().until(() -> file.read() == 't');
      assertThat(file.readNBytes(100)).asString(UTF_8).isEqualTo("wo");
    }
  }

  @Test
  void withAllMetadataCachesOnRepeatedReadsNeedNoRedis() throws IOException {
    try (var redis = new RedisServer()) {
      TestVolume own = TestVolume.unformatted(redis, S3Server.shared()).format();
      try (Mount juicefs = own.juiceFsWriter()) {
        Files.writeString(
            Files.createDirectory(juicefs.resolve("directory")).resolve("file"), "content");
      }
      try (Mount tuned =
          Larder.mount(
              own,
              "-o",
              "attr-cache=1h,entry-cache=1h,dir-entry-cache=1h,negative-entry-cache=1h,open-cache=1h,io-retries=0")) {
        Runnable use =
            () -> {
              assertThat(tuned.resolve("directory/file")).hasContent("content");
              assertThat(Command.of("cat", tuned.resolve("directory/absent")).run().err())
                  .contains("No such file");
            };
        use.run();
        redis.whileStopped(use);
      }
    }
  }

  @Test
  void aLoadedDumpThatReusesSliceIdsNeverShowsOldBytes() throws IOException {
    TestVolume own = TestVolume.unformatted().format();
    Path dump = Machine.scratch("dump").resolve("empty.json");
    Path cache = Machine.scratch("cache");
    TestVolume.juicefs("dump", "--keep-secret-key", own.metaUrl(), dump).output();
    for (String content : List.of("before", "after!")) {
      try (Mount juicefs = own.juiceFsWriter()) {
        Files.writeString(juicefs.resolve("file"), content);
      }
      try (Mount mount = Larder.mount(own, "--cache-dir", cache)) {
        assertThat(mount.resolve("file")).hasContent(content);
      }
      RedisServer.call(own.metaUrl(), "FLUSHDB");
      TestVolume.juicefs("load", own.metaUrl(), dump).output();
    }
  }
}
