package io.larder.e2e;

import static io.larder.testkit.Await.await;

import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.Function;

/** The built {@code larder} command, as a user runs it. */
public final class Larder {
  /** For tests that count downloads, as a busy machine would otherwise add hedges to them. */
  public static final List<String> UNHURRIED =
      List.of("--group-hedge-delay=10s", "--group-timeout=20s");

  private Larder() {}

  public static Command command(Object... arguments) {
    return Build.CURRENT.command(arguments);
  }

  /** A new volume that Larder has formatted. */
  public static TestVolume format(String... flags) {
    return Build.CURRENT.format(flags);
  }

  public static Mount mount(TestVolume volume, Object... flags) {
    return Build.CURRENT.mount(volume, flags);
  }

  /** Takes over, if there is a mount already. */
  public static Mount mountAt(Path root, TestVolume volume, Object... flags) {
    return Build.CURRENT.mountAt(root, volume, flags);
  }

  /** A mount that takes from the group {@code gpu}. */
  public static Mount client(TestVolume volume, Object... flags) {
    return mount(volume, "--cache-group=gpu", "--no-sharing", flags);
  }

  /** A member of the group {@code gpu}. */
  public static Daemon cacheServer(TestVolume volume, Object... flags) {
    return Build.CURRENT.cacheServer(volume, flags);
  }

  public static Command warmGroup(TestVolume volume, Object... arguments) {
    return command("warmup", "--meta", volume.metaUrl(), "--cache-group=gpu", arguments);
  }

  /** The process that answers the kernel. */
  public static ProcessHandle serverOf(Mount mount) {
    return await()
        .pollDelay(Duration.ZERO)
        .pollInterval(Duration.ofMillis(5))
        .until(() -> mount.daemon().handle().children().findFirst(), Optional::isPresent)
        .orElseThrow();
  }

  public static void killServer(Mount mount) {
    ProcessHandle server = serverOf(mount);
    server.destroyForcibly();
    server.onExit().join();
  }

  /** Runs the work for each item at the same time. */
  public static <T, R> List<R> atOnce(List<T> items, Function<T, R> work) {
    try (ExecutorService threads = Executors.newCachedThreadPool()) {
      return items.stream()
          .map(item -> CompletableFuture.supplyAsync(() -> work.apply(item), threads))
          .toList()
          .stream()
          .map(CompletableFuture::join)
          .toList();
    }
  }

  /**
   * The command, with what it needs to reach the bucket. A later flag may name another endpoint.
   */
  public static Command on(TestBucket bucket, String command, Object... arguments) {
    return Build.CURRENT.on(bucket, command, arguments);
  }

  public static Mount mount(TestBucket bucket, String prefix, Object... flags) {
    return Build.CURRENT.mountAt(Machine.scratch("mount"), bucket, prefix, flags);
  }

  /** A member of the group {@code gpu}. */
  public static Daemon cacheServer(TestBucket bucket, String prefix, Object... flags) {
    return on(
            bucket, "cache-server", "--cache-group=gpu", Build.caching(), flags, bucket.url(prefix))
        .start()
        .untilLogged("serving the cache group");
  }
}
