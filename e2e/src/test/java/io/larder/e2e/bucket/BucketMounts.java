package io.larder.e2e.bucket;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import java.time.Duration;

/**
 * Helpers that the bucket tests share. Scripts run in the C locale, so that their messages and sort
 * order are fixed.
 */
final class BucketMounts {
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

  static void sleep(Duration time) {
    await().pollDelay(time).until(() -> true);
  }
}
