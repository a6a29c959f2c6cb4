package io.larder.e2e.sealed;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.larder.e2e.support.Build;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.function.BiFunction;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Seals data sets with the built command, and reads them through mounts. {@code kernel-checks.py}
 * compares both ways of mounting with their source on each kernel.
 */
@Tag("slow")
class SealedTest {
  private static final int FILES = 300;
  private static final int FILE_BYTES = 110 << 10;
  private static final int LARGE_BYTES = 9 << 20;
  private static final long SMALL_BYTES = (long) FILES * FILE_BYTES;
  private static final String SEALED = "--sealed=/sets/v1";
  private static final String REQUESTS = "larder_store_requests_total";
  private static final String DOWNLOADED = "larder_store_downloaded_bytes_total";

  private static TestVolume volume;
  private static Mount writer;
  private static JsonObject sealed;

  @BeforeAll
  static void seal() throws IOException {
    volume = Larder.format("--trash-days=0");
    writer = Larder.mount(volume);
    Files.createDirectories(writer.resolve("set/small"));
    Larder.inParallel(
        List.of(0, 1, 2, 3),
        first -> {
          for (int number = first; number < FILES; number += 4) {
            DataSet.writeAt(
                writer.resolve("set/small/" + number), 0, SeededBytes.bytes(number, FILE_BYTES));
          }
          return first;
        });
    DataSet.writeAt(writer.resolve("set/large"), 0, SeededBytes.bytes(-1, LARGE_BYTES));
    writer.run("echo tiny >set/tiny; ln -s small/0 set/link");
    sealed = seal("/set", "/sets/v1");
  }

  @AfterAll
  static void unmountWriter() {
    writer.close();
  }

  private static JsonObject seal(Object... arguments) {
    return JsonParser.parseString(
            Larder.command("seal", "--json", volume.metaUrl(), arguments).output())
        .getAsJsonObject();
  }

  private static void assertSameAs(Path source, Mount mount) {
    Command.of("diff", "-r", "--no-dereference", source, mount.root()).output();
  }

  /** Reads each small file once, in a seeded order, and then drops them from the page cache. */
  private static void readEpoch(Mount mount, long seed) throws IOException {
    var order = new ArrayList<>(IntStream.range(0, FILES).boxed().toList());
    Collections.shuffle(order, new Random(seed));
    for (int number : order) {
      assertThat(
              Arrays.mismatch(
                  Files.readAllBytes(mount.resolve("small/" + number)),
                  SeededBytes.bytes(number, FILE_BYTES)))
          .isEqualTo(-1);
    }
    mount.run(
        "python3 -c 'import os, sys; [os.posix_fadvise(os.open(name, 0), 0, 0,"
            + " os.POSIX_FADV_DONTNEED) for name in sys.argv[1:]]' small/*");
  }

  private static String typeOf(Mount mount) {
    return Command.of("findmnt", "--noheadings", "--output=FSTYPE", mount.root()).output();
  }

  @Test
  void theImageSharesLargeFilesAndCannotBeChanged() {
    assertThat(sealed.get("sharedBytes").getAsLong()).isEqualTo(LARGE_BYTES);
    assertThat(sealed.get("uploadedBytes").getAsLong())
        .isBetween(SMALL_BYTES, SMALL_BYTES + (1 << 20));
    for (String change :
        List.of(
            "rm -f v1",
            "mv v1 v0",
            "touch x; mv x v1",
            ": >v1",
            "chmod 644 v1",
            "echo x | dd of=v1 conv=notrunc")) {
      assertThat(Command.script(change).in(writer.resolve("sets")).run().err())
          .as(change)
          .contains("Operation not permitted");
    }
    String digest = sealed.getAsJsonObject("image").get("digest").getAsString();
    assertThat(Larder.command("image", "verify", volume.metaUrl(), "/sets/v1").output())
        .contains("is intact", digest);
    assertThat(Larder.command("image", "list", volume.metaUrl()).output())
        .containsPattern(
            "/sets/v1 +302 +41.2 MiB +\\S+Z +" + digest.substring(0, 20) + "\\w* +/set ");
  }

  @Test
  void aDataSetThatFitsIsFetchedInWholeBlocksAndOutlivesItsServer() throws IOException {
    try (Mount mount = Larder.mount(volume, SEALED)) {
      readEpoch(mount, 1);
      await().until(() -> mount.metric("larder_cache_resident_files") == 1);
      assertThat(mount.metric(REQUESTS)).isLessThan(20);
      assertThat(mount.metric("larder_fuse_requests_total{operation=\"read\""))
          .isGreaterThanOrEqualTo(FILES);
      Larder.killServer(mount);
      assertSameAs(writer.resolve("set"), mount);
      assertThat(mount.metric(REQUESTS)).isZero();
      assertThat(Command.of("touch", mount.resolve("new")).run().err()).contains("Read-only");
      assertThat(Larder.command("mount", "--read-only", volume.metaUrl(), mount.root()).run().err())
          .contains("sealed cannot be added or removed");
    }
  }

  @Test
  void inACacheThatIsTooSmallAMissCostsItsFile() throws IOException {
    try (Mount mount = Larder.mount(volume, SEALED, "--cache-size=" + SMALL_BYTES / 2 + "B")) {
      readEpoch(mount, 1);
      assertThat(mount.metric(DOWNLOADED)).isBetween(SMALL_BYTES, SMALL_BYTES * 21 / 20);
      readEpoch(mount, 2);
      assertSameAs(writer.resolve("set"), mount);
    }
  }

  @Test
  void theKernelMountsAResidentImage() {
    Object[] flags = {SEALED, "--cache-dir=" + Machine.scratch("cache")};
    try (Mount first = Larder.mount(volume, flags)) {
      Larder.command("warmup", first.root()).output();
    }
    try (Mount mount = Larder.mount(volume, flags, "--subdir=small")) {
      assertThat(typeOf(mount)).isEqualTo("erofs");
      assertSameAs(writer.resolve("set/small"), mount);
      assertThat(Larder.command("doctor", mount.root()).run().out())
          .contains("the kernel has mounted the resident image");
      assertThat(Larder.command("warmup", "--check", mount.root()).output()).contains("100%");
      try (Mount upgraded = Larder.mountAt(mount.root(), volume, flags, "--subdir=small")) {
        mount.daemon().awaitExit();
        assertThat(typeOf(upgraded)).isEqualTo("erofs");
        Larder.command("umount", upgraded.root()).output();
      }
    }

    try (Mount mount = Larder.mount(volume, flags, "-o", "kernel-mount=false")) {
      assertThat(typeOf(mount)).isEqualTo("fuse.larder");
    }
  }

  @Test
  void whatIsNoImageIsRefused() {
    Path root = Machine.scratch("mount");
    BiFunction<String, String, String> refusal =
        (path, flag) ->
            Larder.command(
                    "mount",
                    Build.newCacheFlags(),
                    "--sealed=" + path,
                    flag,
                    volume.metaUrl(),
                    root)
                .run()
                .err();
    assertThat(refusal.apply("/set", "--read-only")).contains("'/set' is not an image");
    assertThat(refusal.apply("/set/large", "--read-only")).contains("not an EROFS image");
    assertThat(refusal.apply("/sets/v1", "--subdir=/none")).contains("does not exist");
    assertThat(Machine.isMountPoint(root)).isFalse();
    writer.run("ln -s set alias");
    assertThat(
            Larder.command("seal", "--no-follow", volume.metaUrl(), "/alias", "/sets/alias")
                .run()
                .err())
        .contains("leads through the symbolic link");
  }

  @Tag("long")
  @Test
  void aGroupDownloadsEachBlockOnceAndSendsOnlyTheFiles() throws IOException {
    try (Daemon _ = Larder.cacheServer(volume, Larder.LONG_GROUP_TIMEOUTS)) {
      long before = volume.bytesServed();
      for (int seed = 0; seed < 2; seed++) {
        try (Mount client =
            Larder.groupClient(volume, SEALED, "--cache-size=10M", Larder.LONG_GROUP_TIMEOUTS)) {
          readEpoch(client, seed);
          assertThat(client.metric("larder_group_fetched_bytes_total"))
              .isBetween(SMALL_BYTES, SMALL_BYTES * 11 / 10);
        }
      }
      assertThat(volume.bytesServed() - before)
          .isBetween(SMALL_BYTES, SMALL_BYTES + LARGE_BYTES + (2 << 20));
    }
  }

  @Tag("long")
  @Test
  void aGroupThatIsTooSmallCachesSingleFiles() throws IOException {
    try (Daemon _ =
            Larder.cacheServer(
                volume, "--cache-group=small", "--cache-size=20M", Larder.LONG_GROUP_TIMEOUTS);
        Mount client =
            Larder.groupClient(
                volume,
                SEALED,
                "--cache-group=small",
                "--cache-size=1M",
                Larder.LONG_GROUP_TIMEOUTS)) {
      long before = volume.bytesServed();
      readEpoch(client, 1);
      assertThat(volume.bytesServed() - before).isBetween(SMALL_BYTES, SMALL_BYTES * 11 / 10);
      assertThat(client.metric(DOWNLOADED)).isZero();
    }
  }

  @Tag("long")
  @Test
  void aVersionIsServedFromTheCacheOfItsBase() {
    writer.run("cp -a set next; echo changed >next/small/7; rm next/small/100");
    assertThat(seal("--base=/sets/v1", "/next", "/sets/v2").get("uploadedBytes").getAsLong())
        .isLessThan(1 << 20);
    String cache = "--cache-dir=" + Machine.scratch("cache");
    try (Mount first = Larder.mount(volume, SEALED, cache)) {
      Larder.command("warmup", first.root()).output();
    }
    try (Mount second = Larder.mount(volume, "--sealed=/sets/v2", cache)) {
      assertSameAs(writer.resolve("next"), second);
      Larder.command("warmup", second.root()).output();
      assertThat(second.metric(DOWNLOADED)).isLessThan(1 << 20);
    }
    try (Mount resident = Larder.mount(volume, "--sealed=/sets/v2", cache)) {
      assertThat(typeOf(resident)).isEqualTo("erofs");
      assertSameAs(writer.resolve("next"), resident);
    }
    Larder.command("image", "delete", volume.metaUrl(), "/sets/v2").output();
    Larder.command("fsck", volume.metaUrl()).output();
  }

  @Tag("long")
  @Test
  void juiceFsReadsTheImageAndCannotDeleteIt() {
    Path copy = Machine.scratch("copy");
    try (Mount juicefs = volume.mountJuiceFs()) {
      Command.of("cp", juicefs.resolve("sets/v1"), copy).output();
      assertThat(Command.of("rm", "-f", juicefs.resolve("sets/v1")).run().err())
          .contains("not permitted");
    }
    Command.script(
            "fsck.erofs --extract=files v1 && diff -r --no-dereference files \"$1\"",
            writer.resolve("set"))
        .in(copy)
        .output();
    TestVolume.juicefs("fsck", volume.metaUrl()).output();
  }

  @Tag("long")
  @Test
  void anImageOfTheStandardToolCanBeMounted() {
    Path made = Machine.scratch("made").resolve("image");
    Command.of("mkfs.erofs", "-x-1", made, writer.resolve("set")).output();
    Command.of("cp", made, writer.resolve("foreign")).output();
    try (Mount mount = Larder.mount(volume, "--sealed=foreign")) {
      assertSameAs(writer.resolve("set"), mount);
    }
  }

  @Tag("long")
  @Test
  void anAclGivesTheGroupNoMoreRightsAndAnImageSurvivesADump() {
    TestVolume own = Larder.format("--enable-acl");
    try (Mount mount = Larder.mount(own)) {
      mount.run("mkdir set; echo secret >set/file; chmod 600 set/file; setfacl -m u:9:r set/file");
    }
    Larder.command("seal", own.metaUrl(), "/set", "/v1").output();
    TestVolume loaded = own.withMetaUrl(RedisServer.shared().newDatabase());
    Larder.command("load", loaded.metaUrl())
        .withInput(Larder.command("dump", "--keep-secret-key", own.metaUrl()).output())
        .output();
    assertThat(Larder.command("image", "list", loaded.metaUrl()).output()).contains("/v1 ");
    try (Mount image = Larder.mount(loaded, "--sealed=/v1")) {
      assertThat(image.run("stat -c %a file; cat file")).isEqualTo("600\nsecret");
    }
  }

  @Tag("long")
  @Test
  void aLocalDirectoryCanBeNamedByItsPathOrByAnEncodedUrl() throws IOException {
    Path source = Files.createDirectory(Machine.scratch("local").resolve("my set"));
    Files.writeString(source.resolve("file"), "text");
    seal("file://" + source, "/sets/by-path");
    seal(source.toUri().toString(), "/sets/by-url");
    for (String image : List.of("/sets/by-path", "/sets/by-url")) {
      try (Mount mount = Larder.mount(volume, "--sealed=" + image)) {
        assertSameAs(source, mount);
      }
    }
  }

  @Test
  void aBucketsPrefixCanBeSealed() {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    bucket.put("data/a b/\u00e9+%20", "text");
    bucket.put("data/shard", SeededBytes.bytes(1, LARGE_BYTES));
    bucket.put("data/empty", "");
    bucket.put("data-not", "left out");
    Larder.command(
            "seal",
            "--endpoint",
            bucket.endpoint(),
            volume.metaUrl(),
            bucket.url("data"),
            "/sets/bucket")
        .withEnv("AWS_ACCESS_KEY_ID", S3Server.ACCESS_KEY)
        .withEnv("AWS_SECRET_ACCESS_KEY", S3Server.SECRET_KEY)
        .output();
    try (Mount objects = Larder.mount(bucket, "data");
        Mount image = Larder.mount(volume, "--sealed=/sets/bucket")) {
      assertSameAs(objects.root(), image);
      assertThat(image.run("ls")).isEqualTo("a b\nempty\nshard");
    }
  }
}
