package io.larder.e2e.bucket;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Helpers that the bucket tests share. Scripts run in the C locale, so that their messages and sort
 * order are fixed.
 */
final class BucketMounts {
  /** {@code fails} returns the name of the errno with which a call fails. */
  private static final String PRELUDE =
      """
      import errno, os, sys
      MIB = 1 << 20
      def fails(call, *arguments):
          try:
              call(*arguments)
          except OSError as error:
              return errno.errorcode[error.errno]
          return 'no error'
      """;

  private BucketMounts() {}

  /** Mounts the whole bucket, with all of its requests going through the proxy. */
  static Mount mountThrough(FaultProxy proxy, TestBucket bucket, Object... flags) {
    return Larder.mount(bucket, "", "--endpoint", proxy.url(), flags);
  }

  /** Runs a script in the mount's root, and returns its output. Throws if the script fails. */
  static String run(Mount mount, String script, Object... arguments) {
    return Command.script("cd \"$1\"; shift; " + script, mount.root(), arguments)
        .withEnv("LC_ALL", "C")
        .output();
  }

  /** Runs a script in the mount's root, asserts that it fails, and returns its standard error. */
  static String errorOf(Mount mount, String script) {
    Command.Result result =
        Command.script("cd \"$1\"; " + script, mount.root()).withEnv("LC_ALL", "C").run();
    assertThat(result.exitCode()).as(script).isNotZero();
    return result.err();
  }

  /** Runs Python in the mount's root, with {@code os} and {@code errno} imported. */
  static String python(Mount mount, String program, Object... arguments) {
    return run(mount, "python3 -c \"$@\"", PRELUDE + program, arguments);
  }

  /** Returns an object's bytes as rclone reads them. */
  static byte[] stored(TestBucket bucket, String key) throws IOException {
    Path copy = Machine.scratch("copy").resolve("file");
    bucket.rclone("copyto", bucket.remote(key), copy).output();
    return Files.readAllBytes(copy);
  }

  /** Returns the keys of all objects, without directories' markers. */
  static List<String> keysOf(TestBucket bucket) {
    return bucket
        .rclone("lsf", "-R", "--files-only", bucket.remote(""))
        .output()
        .lines()
        .sorted()
        .toList();
  }

  /**
   * Kills the server after S3 has executed the next matching request, and before the server gets
   * the response.
   */
  static void killServerAt(Mount mount, FaultProxy proxy, String request) {
    var isArmed = new AtomicBoolean(true);
    proxy.setRule(
        sent -> {
          if (!sent.contains(request) || !isArmed.getAndSet(false)) {
            return FaultProxy.Action.PASS;
          }
          Thread.startVirtualThread(
              () -> {
                sleep(Duration.ofMillis(500));
                Larder.killServer(mount);
              });
          return FaultProxy.Action.WITHHOLD_REPLY;
        });
  }

  /** Copies the objects under the prefix to a new local directory with rclone. */
  static Path download(TestBucket bucket, String prefix) {
    Path copy = Machine.scratch("download");
    bucket.rclone("copy", bucket.remote(prefix), copy).output();
    return copy;
  }

  static void sleep(Duration time) {
    await().pollDelay(time).until(() -> true);
  }
}
