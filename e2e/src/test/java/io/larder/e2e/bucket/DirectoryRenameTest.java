package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.keysOf;
import static io.larder.e2e.bucket.BucketMounts.killServerAt;
import static io.larder.e2e.bucket.BucketMounts.mountThrough;
import static io.larder.e2e.bucket.BucketMounts.python;
import static io.larder.e2e.bucket.BucketMounts.run;
import static io.larder.e2e.bucket.BucketMounts.sleep;
import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestBucket.Server;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests the renaming of a bucket's directories. */
@Tag("slow")
class DirectoryRenameTest {
  private static final List<String> FILES = List.of("a", "deep/b", "deep/er/c");

  private static TestBucket withFiles(Server server) {
    TestBucket bucket = TestBucket.on(server);
    FILES.forEach(key -> bucket.put("partial/" + key, key));
    return bucket;
  }

  private static List<String> filesIn(String directory) {
    return FILES.stream().map(key -> directory + "/" + key).toList();
  }

  @ParameterizedTest
  @EnumSource
  void openFilesAndWorkingDirectoriesMoveWithTheirDirectory(Server server) {
    TestBucket bucket = withFiles(server);
    bucket.put("partial-sibling", "stays");
    try (Mount mount = Larder.mount(bucket, "", "--writable", "--list-cache=1h")) {
      assertThat(
              python(
                      mount,
                      """
                      top = os.getcwd()
                      os.mkdir('partial/empty')
                      reader = open('partial/deep/b')
                      writer = open('partial/log', 'wb', buffering=0)
                      writer.write(b'1')
                      os.chdir('partial/deep')
                      os.rename(top + '/partial', top + '/done')
                      os.makedirs(top + '/partial/deep')
                      writer.write(b'2'); writer.close()
                      with open('new', 'w') as file: file.write('new')
                      print(reader.read(), open('er/c').read(), os.listdir(top + '/partial/deep'))
                      os.chdir(top)
                      print(fails(os.rename, 'partial', 'done'))
                      os.rename('partial', 'done/empty')
                      print(os.listdir('done/empty'))
                      """)
                  .lines())
          .containsExactly("deep/b deep/er/c []", "ENOTEMPTY", "['deep']");
      assertThat(keysOf(bucket))
          .containsExactly(
              "done/a",
              "done/deep/b",
              "done/deep/er/c",
              "done/deep/new",
              "done/log",
              "partial-sibling");
      assertThat(bucket.text("done/log")).contains("12");
      assertThat(bucket.rclone("lsf", bucket.remote("")).output().lines())
          .containsExactlyInAnyOrder("done/", "partial-sibling");
      assertThat(bucket.rclone("lsf", bucket.remote("done/empty")).output()).isEqualTo("deep/");
    }
  }

  @Tag("long")
  @Test
  void aDirectoryBeyondTheLimitIsLeftToMvToCopy() {
    TestBucket bucket = withFiles(Server.SEAWEEDFS);
    try (Mount mount = Larder.mount(bucket, "", "--writable", "--max-rename-objects=4")) {
      assertThat(
              python(
                  mount,
                  "print(fails(os.rename, 'partial', 'done'), fails(os.rename, 'partial/deep',"
                      + " 'deep'))"))
          .isEqualTo("EXDEV no error");
      assertThat(mount.daemon().log()).contains("more than max-rename-objects, which is 4");
      run(mount, "mv deep partial; mv partial done");
      assertThat(keysOf(bucket)).isEqualTo(filesIn("done"));
    }
  }

  @Tag("long")
  @Test
  void seaweedFsKeepsAFileThatTakesTheNameOfARemovedDirectory() {
    TestBucket bucket = withFiles(Server.SEAWEEDFS);
    try (Mount mount = Larder.mount(bucket, "", "--writable")) {
      run(
          mount,
          "mv partial done; rm -r done/deep; echo 1 >partial; echo 2 >next; mv next done/deep");
      sleep(Duration.ofSeconds(16));
      assertThat(keysOf(bucket)).containsExactly("done/a", "done/deep", "partial");
    }
  }

  @Tag("long")
  @Test
  void nothingIsDeletedUntilEverythingIsCopied() {
    TestBucket bucket = withFiles(Server.SEAWEEDFS);
    try (FaultProxy proxy = bucket.proxy();
        Mount mount =
            mountThrough(
                proxy,
                bucket,
                "--writable",
                "--write-timeout=2",
                "--entry-cache=1h",
                "--dir-entry-cache=1h")) {
      proxy.setRule(
          sent ->
              sent.startsWith("PUT /" + bucket.name() + "/done/deep/b") ? Action.CUT : Action.PASS);
      assertThat(python(mount, "print(fails(os.rename, 'partial', 'done'))")).isEqualTo("EIO");
      assertThat(keysOf(bucket)).isEqualTo(filesIn("partial"));

      proxy.setRule(
          sent ->
              sent.startsWith("DELETE /" + bucket.name() + "/partial/a")
                  ? Action.CUT
                  : Action.PASS);
      assertThat(python(mount, "print(fails(os.rename, 'partial', 'done'))")).isEqualTo("EIO");
      proxy.setRule(_ -> Action.PASS);
      await()
          .ignoreExceptions()
          .until(() -> run(mount, "echo changed >partial/a; rm -r partial").isEmpty());
      assertThat(keysOf(bucket)).isEqualTo(filesIn("done"));
      assertThat(run(mount, "cat done/a")).isEqualTo("a");
    }
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(
      strings = {"PUT /%s/done/deep/b", "DELETE /%s/partial/deep/b", "DELETE /%s/partial/ "})
  void aSuccessorFinishesARename(String request) {
    TestBucket bucket = withFiles(Server.SEAWEEDFS);
    try (FaultProxy proxy = bucket.proxy();
        Mount mount = mountThrough(proxy, bucket, "--writable")) {
      killServerAt(mount, proxy, request.formatted(bucket.name()));
      assertThat(
              run(
                  mount,
                  "exec 3<partial/deep/b; cd partial/deep; mv \"$1/partial\" \"$1/done\"; cat -"
                      + " er/c <&3; ls \"$1\"",
                  mount.root()))
          .isEqualTo("deep/bdeep/er/cdone");
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(1);
      assertThat(keysOf(bucket)).isEqualTo(filesIn("done"));
    }
  }
}
