package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.errorOf;
import static io.larder.e2e.bucket.BucketMounts.mountThrough;
import static io.larder.e2e.bucket.BucketMounts.run;
import static io.larder.e2e.bucket.BucketMounts.sleep;
import static io.larder.testkit.Await.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.Larder;
import io.larder.e2e.support.ObjectTree;
import io.larder.testkit.Command;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Tests mounts of existing buckets on two S3 servers, with rclone as the other client. */
@Tag("slow")
class BucketTest {
  private static final int MIB = 1 << 20;
  private static ObjectTree tree;

  @BeforeAll
  static void makeTree() {
    tree = ObjectTree.make();
  }

  @Tag("long")
  @ParameterizedTest
  @EnumSource
  void aMountAndRcloneEachReadTheTreeThatTheOtherWrote(Server server) {
    TestBucket bucket = tree.uploadedTo(TestBucket.on(server), "sets/in");
    bucket.put("sets-apart", "beside the prefix");
    try (Mount mount = Larder.mount(bucket, "sets", "--writable")) {
      assertThat(run(mount, "ls -A")).isEqualTo("in");
      assertThat(ObjectTree.checksumsOf(mount.resolve("in"))).isEqualTo(tree.checksums());
      assertThat(mount.metric("larder_store_downloaded_bytes_total")).isEqualTo(tree.bytes());

      run(
          mount,
          "cp -a \"$1\" out; mv out/length-8388608 moved; mv moved out/length-8388608",
          tree.local());
      Path back = Machine.scratch("back");
      bucket.rclone("copy", bucket.remote("sets/out"), back).output();
      assertThat(ObjectTree.checksumsOf(back)).isEqualTo(tree.checksums());
      assertThat(ObjectTree.checksumsOf(mount.resolve("out"))).isEqualTo(tree.checksums());
      assertThat(mount.metric("larder_store_downloaded_bytes_total"))
          .as("what was written is cached")
          .isEqualTo(tree.bytes());

      run(mount, "rm -r in out");
      assertThat(run(mount, "ls -A")).isEmpty();
      assertThat(bucket.rclone("lsf", "-R", "--files-only", bucket.remote("")).output())
          .isEqualTo("sets-apart");
      await().until(() -> mount.metric("larder_cache_used_bytes") == 0);
      assertThat(bucket.unfinishedUploads()).isZero();
    }
  }

  @ParameterizedTest
  @EnumSource
  void aReaderNeverGetsBytesFromTwoVersionsOfAnObject(Server server) throws IOException {
    TestBucket bucket = TestBucket.on(server);
    byte[] first = SeededBytes.bytes(1, 9 * MIB);
    byte[] second = SeededBytes.bytes(2, 9 * MIB);
    byte[] third = SeededBytes.bytes(3, 9 * MIB);
    bucket.put("file", first);
    try (Mount mount =
            Larder.mount(
                bucket,
                "",
                "--list-cache=1",
                "--entry-cache=1h",
                "--max-readahead=0",
                "--writable");
        Descriptor old = Descriptor.open(mount.resolve("file"), Descriptor.READ)) {
      assertThat(old.read(0, 100)).isEqualTo(Arrays.copyOf(first, 100));
      bucket.put("file", second);
      assertThatThrownBy(() -> old.read(8 * MIB, 100)).hasMessageEndingWith("errno 116");
      assertThat(Files.readAllBytes(mount.resolve("file"))).isEqualTo(second);
      assertThat(old.read(0, 100))
          .as("what is cached of the old one")
          .isEqualTo(Arrays.copyOf(first, 100));

      bucket.put("file", third);
      sleep(Duration.ofMillis(1100));
      try (Descriptor reader = Descriptor.open(mount.resolve("file"), Descriptor.READ)) {
        assertThat(reader.read(0, 100))
            .as("the next open after list-cache")
            .isEqualTo(Arrays.copyOf(third, 100));
        Files.write(mount.resolve("file"), first);
        assertThat(Files.readAllBytes(mount.resolve("file"))).isEqualTo(first);
        assertThat(reader.read(8 * MIB, 100))
            .as("handles on one mount share the file")
            .isEqualTo(Arrays.copyOfRange(first, 8 * MIB, 8 * MIB + 100));
      }
      bucket.delete("file");
      sleep(Duration.ofMillis(1100));
      assertThat(errorOf(mount, "cat file")).contains("No such file");
    }
  }

  @ParameterizedTest
  @EnumSource
  void aFileAppearsInTheBucketWhenItsWriterClosesIt(Server server) throws IOException {
    TestBucket bucket = TestBucket.on(server);
    bucket.put("old", "before");
    try (Mount mount = Larder.mount(bucket, "", "--writable")) {
      try (var fresh = new FileOutputStream(mount.resolve("new").toFile());
          var replacing = new FileOutputStream(mount.resolve("old").toFile())) {
        fresh.write("x".repeat(9 * MIB).getBytes(UTF_8));
        replacing.write("after".getBytes(UTF_8));
        // The child process closes its copies of both descriptors, which must not publish the
        // files.
        assertThat(run(mount, "stat -c '%n %s' *")).isEqualTo("new " + 9 * MIB + "\nold 5");
        assertThat(run(mount, "cat old; tr -d x <new; wc -c <new")).isEqualTo("after" + 9 * MIB);
        assertThat(bucket.text("new")).isEmpty();
        assertThat(bucket.text("old")).contains("before");
      }
      assertThat(bucket.text("new").map(String::length)).contains(9 * MIB);
      assertThat(bucket.text("old")).contains("after");

      run(
          mount,
          """
          { echo a; /bin/echo b; echo c; } >shell
          { cat new; /bin/echo tail; cat new; } >long
          cmp long <(cat new; echo tail; cat new)
          for text in A B A; do echo $text >again; [[ $(<again) == "$text" ]]; done
          echo next >temporary; mv temporary old
          touch empty; mkdir -p made/inner; truncate -s 0 new
          exec 3>unlinked; rm unlinked; echo nowhere >&3; exec 3>&-
          exec 3<shell; flock 3; if flock -n shell true; then exit 1; fi
          exec 4>empty; flock 4; if flock -n 5 5>empty; then exit 1; fi
          flock lock sh -c 'sleep 1.1; ! flock -n lock true'
          """);
      assertThat(bucket.text("shell")).contains("a\nb\nc\n");
      assertThat(
              bucket
                  .text("long")
                  .orElseThrow()
                  .equals("x".repeat(9 * MIB) + "tail\n" + "x".repeat(9 * MIB)))
          .isTrue();
      assertThat(bucket.text("old")).contains("next\n");
      await()
          .untilAsserted(
              () ->
                  assertThat(
                          bucket
                              .rclone("lsf", "--format=ps", "--files-only", bucket.remote(""))
                              .output()
                              .lines())
                      .containsExactly(
                          "again;2",
                          "empty;0",
                          "lock;0",
                          "long;" + (18 * MIB + 5),
                          "new;0",
                          "old;5",
                          "shell;6"));
      assertThat(bucket.rclone("lsf", bucket.remote("made")).output()).isEqualTo("inner/");
      assertThat(bucket.unfinishedUploads()).isZero();
    }
  }

  @Test
  void unsupportedOperationsFailAndTheLogSaysWhy() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    bucket.put("directory/file", "contents");
    try (Mount mount = Larder.mount(bucket, "", "--writable")) {
      Map.of(
              "ln directory/file hard",
              "cannot make hard: a bucket has no hard links",
              "ln -s directory soft",
              "cannot make soft: symbolic links need the option posix-metadata",
              "mkfifo pipe",
              "cannot make pipe")
          .forEach(
              (script, why) -> {
                assertThat(errorOf(mount, script)).contains("Operation not supported");
                assertThat(mount.daemon().log()).contains(why);
              });
      assertThat(errorOf(mount, "rmdir directory")).contains("not empty");
      assertThat(errorOf(mount, "touch $'\\xff'")).contains("Invalid argument");
      assertThat(bucket.rclone("lsf", "-R", "--files-only", bucket.remote("")).output())
          .isEqualTo("directory/file");
      assertThat(run(mount, "cat directory/file")).isEqualTo("contents");
    }
  }

  @Tag("long")
  @Test
  void directoriesHideFilesOfTheSameNameAndInvalidKeysAreHidden() {
    TestBucket bucket = TestBucket.on(Server.MOTO);
    for (String key :
        List.of(
            "marked/",
            "both",
            "both/inner",
            "both.txt",
            "odd//lost",
            "odd/./lost",
            "odd/../lost",
            "odd/" + "n".repeat(256),
            "odd/control\u0001 +%2B")) {
      bucket.put(key, key.endsWith("/") ? "" : "text");
    }
    // The file "b" is the last key of the first page, and the directory "b" is on the second page.
    bucket.putAll("paged/a[001-999]", "x");
    List.of("paged/b", "paged/b.txt", "paged/b/inner").forEach(key -> bucket.put(key, "text"));
    for (String listCache : List.of("0", "1h")) {
      try (Mount mount =
          Larder.mount(
              bucket,
              "",
              "--list-cache",
              listCache,
              "-o",
              "uid=12,gid=34,file-mode=0440,dir-mode=750")) {
        assertThat(
                run(
                        mount,
                        "stat -c '%n %F %a %u:%g' both marked paged/b both/inner; cat odd/control*")
                    .lines())
            .containsExactly(
                "both directory 750 12:34",
                "marked directory 750 12:34",
                "paged/b directory 750 12:34",
                "both/inner regular file 440 12:34",
                "text");
        assertThat(run(mount, "find * ! -name 'a*' -printf '%y %p\\n'").lines())
            .containsExactlyInAnyOrder(
                "d both",
                "f both/inner",
                "f both.txt",
                "d marked",
                "d odd",
                "f odd/control\u0001 +%2B",
                "d paged",
                "d paged/b",
                "f paged/b/inner",
                "f paged/b.txt");
        assertThat(errorOf(mount, "cat paged/a")).contains("No such file");
        assertThat(errorOf(mount, "touch new")).contains("Read-only file system");
        assertThat(mount.daemon().log()).contains("'both' is not shown", "'odd//' is not shown");
      }
    }
  }

  @Tag("long")
  @Test
  void aTreeWalkCostsOneRequestPerPageAndNonePerFile() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    bucket.putAll("{listed,named}/[0001-1200]", "x");
    var requests = new AtomicInteger();
    try (FaultProxy proxy = bucket.proxy();
        Mount mount =
            mountThrough(proxy, bucket, "--list-cache=1h", "--entry-cache=0", "--attr-cache=0")) {
      proxy.setRule(
          sent -> {
            // On a busy machine, a slow page triggers a probe, which lists one key of the root.
            // Probes are not counted.
            boolean isProbe =
                sent.matches("(?s)GET \\S*max-keys=1[& ].*")
                    && !sent.matches("(?s)GET \\S*prefix=\\w.*");
            requests.addAndGet(
                sent.startsWith("HEAD ") || (sent.contains("list-type=2") && !isProbe) ? 1 : 0);
            return FaultProxy.Action.PASS;
          });
      assertThat(run(mount, "ls -l listed | grep -c ' 1 .* [0-9]\\{4\\}$'")).isEqualTo("1200");
      assertThat(run(mount, "cat listed/00* listed/11*")).hasSize(199);
      assertThat(errorOf(mount, "stat listed/missing")).contains("No such file");
      assertThat(requests.getAndSet(0)).as("the top, and two pages").isEqualTo(3);

      assertThat(run(mount, "stat -c %s named/{1200..0001} | sort -u")).isEqualTo("1");
      assertThat(requests.get()).as("with no listing: two pages, and the first name").isEqualTo(3);
    }
  }

  @Tag("long")
  @Test
  void aPublicBucketIsReadWithNoKeys() {
    TestBucket bucket = TestBucket.on(Server.MOTO);
    bucket.put("open", "to all".getBytes(UTF_8), "x-amz-acl: public-read");
    bucket.put("closed", "to most");
    try (Mount mount = Larder.mount(bucket, "", "--anonymous")) {
      assertThat(run(mount, "cat open")).isEqualTo("to all");
      assertThat(errorOf(mount, "cat closed")).contains("Permission denied");
    }
  }

  @Tag("long")
  @Test
  void aWrongMountCommandFailsWithAMessageThatNamesTheCause() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    Path root = Machine.scratch("mount");
    String url = bucket.url("");
    Map<List<String>, String> mistakes =
        Map.of(
            List.of("s3://no-such-bucket"),
                "the bucket 'no-such-bucket' at " + bucket.endpoint() + " does not exist",
            List.of("--secret-key=wrong", url), "refused the access key or secret key",
            List.of("--endpoint=http://127.0.0.1:" + Machine.freePorts(1), url),
                "cannot reach the bucket",
            List.of("--endpoint=127.0.0.1", url), "the endpoint is not of the form",
            List.of(url + "a/../b"), "has a part that is empty, . or ..",
            List.of("--cache-group=gpu", url), "need a Redis, as in --meta",
            List.of("--writeback", url), "writeback is an option of volumes",
            List.of("--file-mode=999", url), "'999' is not a mode such as 644");
    mistakes.forEach(
        (arguments, message) -> {
          Command.Result result =
              Larder.bucketCommand(
                      bucket, "mount", "--cache-dir", Machine.scratch("cache"), arguments, root)
                  .withTimeout(Duration.ofMinutes(1))
                  .run();
          assertThat(result.err()).contains(message).doesNotContain("MARKER");
          assertThat(result.exitCode()).isNotZero();
          assertThat(Machine.isMountPoint(root)).isFalse();
        });
    assertThat(Larder.command("fsck", url).run().err()).contains("this command is for volumes");
  }
}
