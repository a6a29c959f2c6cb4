package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.errorOf;
import static io.larder.e2e.bucket.BucketMounts.killServerAt;
import static io.larder.e2e.bucket.BucketMounts.mountThrough;
import static io.larder.e2e.bucket.BucketMounts.run;
import static io.larder.e2e.bucket.BucketMounts.sleep;
import static io.larder.e2e.bucket.BucketMounts.stored;
import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Tests the mount of a bucket while S3 fails, and while the mount's server is killed. */
@Tag("long")
class BucketFaultsTest {
  private static final int MIB = 1 << 20;

  /**
   * A limit far below {@code outage-timeout} and {@code get-timeout}, so a call that waits for
   * either fails the test.
   */
  private static final Duration SCRIPT_TIMEOUT = Duration.ofSeconds(30);

  private static String runWithTimeout(Mount mount, String script) {
    return CompletableFuture.supplyAsync(() -> run(mount, script))
        .orTimeout(SCRIPT_TIMEOUT.toSeconds(), TimeUnit.SECONDS)
        .join();
  }

  @ParameterizedTest
  @EnumSource(names = {"HOLD", "CUT"})
  void cachedFilesAreServedDuringAnOutageEvenByANewMount(Action outage) {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    List.of("a/b/one", "a/two", "gone").forEach(key -> bucket.put(key, key));
    String readScript =
        "find . -type f -printf '%p %s\\n' | sort; cat a/b/one a/two written; test ! -e gone";
    try (FaultProxy proxy = bucket.proxy()) {
      List<Object> flags =
          List.of(
              "--endpoint",
              proxy.url(),
              "--cache-dir",
              Machine.scratch("cache"),
              "-o",
              "writable,list-cache=100ms,entry-cache=0,dir-entry-cache=0,write-timeout=2");
      String before;
      try (Mount mount = Larder.mount(bucket, "", flags)) {
        before = run(mount, "echo mine >written; rm gone; " + readScript);
        proxy.setRule(_ -> outage);
        sleep(Duration.ofMillis(100));
        assertThat(runWithTimeout(mount, readScript)).isEqualTo(before);
        assertThat(
                runWithTimeout(
                    mount,
                    "(set +e; echo x >new; echo x >written; rm a/two; mkdir made; true) 2>&1 | grep"
                        + " -c 'Input/output error'"))
            .isEqualTo("4");
        assertThat(mount.daemon().log())
            .contains("as far as they are cached", "the bucket '" + bucket.name());
        await().until(() -> mount.metric("larder_degraded") > 0);
      }
      try (Mount mount = Larder.mount(bucket, "", flags)) {
        assertThat(runWithTimeout(mount, readScript)).isEqualTo(before);
        bucket.put("a/later", "later");
        proxy.setRule(_ -> Action.PASS);
        await().until(() -> Files.exists(mount.resolve("a/later")));
        run(mount, "cp a/later new");
        assertThat(bucket.text("new")).contains("later");
      }
    }
  }

  @Test
  void aFailedUploadIsReportedAndAborted() throws IOException {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    bucket.put("file", "before");
    try (FaultProxy proxy = bucket.proxy();
        Mount mount = mountThrough(proxy, bucket, "--writable", "--write-timeout=2")) {
      proxy.setRule(sent -> sent.contains("partNumber=2") ? Action.CUT : Action.PASS);
      // The second part waits for the first, which its failure would otherwise cancel.
      String write =
          """
          { head -c 9M /dev/zero
            until grep -q '^larder_store_uploaded_bytes_total [1-9]' .stats; do sleep 0.1; done
            head -c 3M /dev/zero
          } | dd of=file bs=1M
          """;
      assertThat(errorOf(mount, write)).contains("Input/output error");
      await().until(() -> bucket.unfinishedUploads() == 0);
      assertThat(mount.metric("larder_write_failures_total")).isEqualTo(1);
      assertThat(mount.metric("larder_store_uploaded_bytes_total"))
          .as("the upload had begun")
          .isEqualTo(8 * MIB);
      assertThat(run(mount, "cat file")).isEqualTo("before");

      var completions = new AtomicInteger();
      proxy.setRule(
          sent ->
              sent.contains("</CompleteMultipartUpload>") && completions.getAndIncrement() == 0
                  ? Action.LOSE_REPLY
                  : Action.PASS);
      byte[] bytes = SeededBytes.bytes(1, 9 * MIB);
      Files.write(mount.resolve("file"), bytes);
      assertThat(completions).as("a completion whose answer is lost").hasValue(2);
      assertThat(stored(bucket, "file")).isEqualTo(bytes);
    }
  }

  @ParameterizedTest
  @EnumSource
  void openReadersAndWritersSurviveAServerKill(Server server) throws IOException {
    TestBucket bucket = TestBucket.on(server);
    byte[] bytes = SeededBytes.bytes(1, 25 * MIB);
    bucket.put("deep/er/read", Arrays.copyOf(bytes, 9 * MIB));
    try (FaultProxy proxy = bucket.proxy();
        Mount mount = mountThrough(proxy, bucket, "--writable", "--max-readahead=0");
        Descriptor reader = Descriptor.open(mount.resolve("deep/er/read"), Descriptor.READ)) {
      try (var writer = new FileOutputStream(mount.resolve("deep/large").toFile());
          var small = new FileOutputStream(mount.resolve("small").toFile())) {
        small.write('a');
        writer.write(bytes, 0, 10 * MIB + 1);
        await().until(() -> mount.metric("larder_store_uploaded_bytes_total") == 8 * MIB);
        Larder.killServer(mount);
        assertThat(reader.read(8 * MIB, 100))
            .isEqualTo(Arrays.copyOfRange(bytes, 8 * MIB, 8 * MIB + 100));
        assertThat(run(mount, "stat -c %s deep/large")).isEqualTo("" + (10 * MIB + 1));
        small.write('b');
        writer.write(bytes, 10 * MIB + 1, 15 * MIB - 1);
        assertThat(bucket.text("small")).isEmpty();
        small.close();
        killServerAt(mount, proxy, "</CompleteMultipartUpload>");
      }

      killServerAt(mount, proxy, "DELETE /" + bucket.name() + "/small");
      Files.move(mount.resolve("small"), mount.resolve("moved"));
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(3);
      assertThat(stored(bucket, "deep/large")).isEqualTo(bytes);
      assertThat(bucket.text("moved")).contains("ab");
      assertThat(run(mount, "ls; cat moved")).isEqualTo("deep\nmoved\nab");
      assertThat(bucket.unfinishedUploads()).isZero();
    }
  }

  @Test
  void aRenameWhoseDeleteFailsLeavesTwoIndependentFiles() {
    TestBucket bucket = TestBucket.on(Server.SEAWEEDFS);
    try (FaultProxy proxy = bucket.proxy();
        Mount mount =
            mountThrough(proxy, bucket, "-o", "writable,write-timeout=2,entry-cache=1h")) {
      run(mount, "printf first >old");
      proxy.setRule(sent -> sent.startsWith("DELETE ") ? Action.CUT : Action.PASS);
      assertThat(errorOf(mount, "mv old new")).contains("Input/output error");
      proxy.setRule(_ -> Action.PASS);

      await().ignoreExceptions().until(() -> run(mount, "/bin/echo second >old").isEmpty());

      assertThat(bucket.text("old")).contains("second\n");
      assertThat(bucket.text("new")).contains("first");
    }
  }
}
