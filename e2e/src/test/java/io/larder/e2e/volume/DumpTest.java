package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.Iterator;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests dumps and backups, from which a volume can be restored after its Redis is lost. */
@Tag("long")
class DumpTest {
  private static final String DETAILS =
      "find . ! -type l -print0 | sort -z | xargs -0 getfattr -d -m - -e hex";
  private static final String SECRET_KEY = "--secret-key=" + S3Server.SECRET_KEY;

  private static TestVolume inNewDatabase(TestVolume volume) {
    return volume.withMetaUrl(RedisServer.shared().newDatabase());
  }

  private static String describe(TestVolume volume) {
    try (Mount mount = Larder.mount(volume, "--read-only")) {
      return DataSet.checksumsOf(mount.root())
          + DataSet.listingOf(mount.root())
          + Command.script(
                  DETAILS + "; cd \"$1\"; ls -R .trash; df . datasets | cut -d% -f1", mount.root())
              .withEnv("LC_ALL", "C")
              .in(DataSet.in(mount.root()))
              .output();
    }
  }

  @Test
  void eachClientLoadsTheOthersDump() throws IOException {
    TestVolume volume = DataSet.write(Larder.format("--enable-acl"), Larder::mount, 20, 0).volume();
    try (Mount mount = Larder.mount(volume)) {
      Command.script(
              """
              setfacl -m u:5:r,g:4000000000:w small/4 && setfacl -d -m u:6:rx deep && setfattr -n user.é -v 0x00ff2522 small/5
              touch '100% "odd\\' && chown 4000000000 small/6 && rm small/7 small/8 && rmdir empty
              """)
          .in(DataSet.in(mount.root()))
          .output();
    }
    Larder.command("quota", "set", "--path=/datasets", "--capacity=3", volume.metaUrl()).output();
    String expected = describe(volume);
    Path ours = Machine.scratch("dump").resolve("ours.json.gz");
    Path theirs = ours.resolveSibling("theirs.json");
    Larder.command("dump", "--keep-secret-key", volume.metaUrl(), ours).output();
    TestVolume.juicefs("dump", volume.metaUrl(), theirs).output();
    assertThat(Larder.command("dump", volume.metaUrl()).output())
        .contains("\"SecretKey\": \"removed\"");

    List<Consumer<String>> loads =
        List.of(
            url -> TestVolume.juicefs("load", url, ours).output(),
            url -> Larder.command("load", url, ours).output(),
            url -> Larder.command("load", SECRET_KEY, url, theirs).output());
    for (Consumer<String> load : loads) {
      TestVolume copy = inNewDatabase(volume);
      load.accept(copy.metaUrl());
      assertThat(describe(copy)).isEqualTo(expected);
      if (!load.equals(loads.getFirst())) {
        assertThat(Larder.command("fsck", copy.metaUrl()).output()).endsWith("no problems.");
      }
    }

    String text = Files.readString(theirs);
    String empty = RedisServer.shared().newDatabase();
    assertThat(Larder.command("load", volume.metaUrl(), theirs).run().err())
        .contains("is not empty");
    assertThat(
            Larder.command(
                    "load", empty, Files.writeString(ours, text.substring(0, text.length() - 100)))
                .run()
                .err())
        .contains("cut short");
    assertThat(Larder.command("load", empty, Files.writeString(ours, "{}")).run().err())
        .contains("is not a dump");
    assertThat(
            Larder.command(
                    "load",
                    empty,
                    Files.writeString(ours, text.replace("\n", "\r\n"), StandardCharsets.UTF_16))
                .output())
        .contains("each client will need --secret-key");
  }

  @Test
  void aCacheServerMakesTheBackupsFromWhichAnEncryptedVolumeIsRestored() throws IOException {
    Path key = Machine.scratch("key").resolve("key.pem");
    Path wrongKey = key.resolveSibling("wrong.pem");
    List.of(key, wrongKey)
        .forEach(file -> Command.of("openssl", "genrsa", "-out", file, "2048").output());
    TestVolume volume = Larder.format("--encrypt-rsa-key=" + key);
    try (Daemon server = Larder.cacheServer(volume, "--backup-meta=4");
        Mount mount = Larder.mount(volume, "--backup-meta=4")) {
      Files.writeString(mount.resolve("file"), "content");
      server.untilLogged("backed up 1 entries");
      assertThat(mount.metric("larder_backups_total")).isZero();
      server.close();
      Files.writeString(mount.resolve("later"), "content");
      mount.daemon().untilLogged("backed up 2 entries");

      RedisServer.call(volume.metaUrl(), "FLUSHDB");
      Function<Object, Command> load =
          flags ->
              Larder.command(
                  "load", "--from-backup=data", volume.storeFlags(), flags, volume.metaUrl());
      assertThat(load.apply(List.of()).run().err()).contains("the backup is encrypted");
      assertThat(load.apply("--encrypt-rsa-key=" + wrongKey).run().err()).contains("another key");
      load.apply("--encrypt-rsa-key=" + key).output();
      assertThat(Command.of("mkdir", mount.resolve("from-another-life")).run().err())
          .contains("Input/output error");
    }
    try (Mount juicefs = volume.juiceFsWriter()) {
      assertThat(juicefs.resolve("later")).hasContent("content");
    }
  }

  @Test
  void backupsAreListedAndAChosenOneRestoresTheVolumeAndThenALostDirectory() throws IOException {
    TestVolume volume = Larder.format();
    String url = volume.metaUrl();
    var names = new ArrayList<String>();
    try (Mount mount = Larder.mount(volume, "--backup-meta=0")) {
      for (String directory : List.of("old", "new")) {
        Files.writeString(
            Files.createDirectory(mount.resolve(directory)).resolve("file"), directory);
        names.add(
            Larder.command("backup", "create", url)
                .output()
                .replaceAll("Made the backup |\\.$", ""));
        Instant made = Instant.now();
        await().until(() -> Instant.now().getEpochSecond() > made.getEpochSecond());
      }
    }
    RedisServer.call(url, "FLUSHDB");

    assertThat(Larder.command("backup", "list", url).run().err())
        .contains("give --volume, --bucket");
    assertThat(Larder.command("backup", "list", "--volume=data", volume.storeFlags(), url).output())
        .containsSubsequence(names);
    assertThat(
            Larder.command(
                    "load",
                    "--from-backup=data",
                    "--backup=" + names.getFirst(),
                    volume.storeFlags(),
                    url)
                .output())
        .endsWith("with 2 inodes.");
    assertThat(Larder.command("backup", "restore", url, "/new").output()).endsWith("into /new.");
    assertThat(Larder.command("backup", "restore", "--replace", "--to=/old", url, "/new").output())
        .endsWith("into /old.");

    assertThat(Larder.command("fsck", url).output()).endsWith("no problems.");
    Larder.command("gc", "--delete", "--min-age=0", url).output();
    try (Mount juicefs = volume.juiceFsWriter()) {
      assertThat(Command.script("cat old/file new/file").in(juicefs.root()).output())
          .isEqualTo("newnew");
    }
  }

  @Test
  void aDirectoryOf200000EntriesStreamsThroughASmallHeap() throws IOException {
    try (var redis = new RedisServer()) {
      TestVolume volume = DataSet.flatVolume(redis, 200_000);
      assertThat(
              Larder.command("dump", volume.metaUrl(), "/dev/null")
                  .withEnv("LARDER_JAVA_OPTS", "-Xmx32m")
                  .output())
          .contains("200000 entries");

      try (Mount mount = Larder.mount(volume.withVariable("LARDER_JAVA_OPTS", "-Xmx32m"));
          Stream<Path> listing = Files.list(mount.root())) {
        RedisServer.call(volume.metaUrl(), "CONFIG", "RESETSTAT");
        Iterator<Path> names = listing.iterator();
        var seen = new HashSet<>(Set.of(names.next()));
        assertThat(RedisServer.call(volume.metaUrl(), "INFO", "commandstats"))
            .contains("cmdstat_hscan:calls=1,")
            .doesNotContain("hgetall", "hkeys");
        names.forEachRemaining(name -> assertThat(seen.add(name)).isTrue());
        assertThat(seen).hasSize(200_000);
        assertThat(mount.metric("larder_fuse_takeovers_total")).isZero();
      }
    }
  }
}
