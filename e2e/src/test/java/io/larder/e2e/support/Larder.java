package io.larder.e2e.support;

import static io.larder.testkit.Await.await;

import com.google.gson.JsonArray;
import com.google.gson.JsonParser;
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

/** Runs the built {@code larder} command, as a user would. */
public final class Larder {
  /**
   * Flags for tests that count downloads. With the default timeouts, a busy machine would cause
   * hedged requests, which download blocks a second time.
   */
  public static final List<String> LONG_GROUP_TIMEOUTS =
      List.of("--group-hedge-delay=10s", "--group-timeout=20s");

  private Larder() {}

  public static Command command(Object... arguments) {
    return Build.CURRENT.command(arguments);
  }

  /** Returns a new volume that Larder has formatted. */
  public static TestVolume format(String... flags) {
    return Build.CURRENT.format(flags);
  }

  public static Mount mount(TestVolume volume, Object... flags) {
    return Build.CURRENT.mount(volume, flags);
  }

  /**
   * Mounts the volume and waits until it is ready. If the path is already a Larder mount, this
   * takes it over.
   */
  public static Mount mountAt(Path root, TestVolume volume, Object... flags) {
    return Build.CURRENT.mountAt(root, volume, flags);
  }

  /**
   * Mounts the volume as a client of the group {@code gpu}. The mount does not share its own cache.
   */
  public static Mount groupClient(TestVolume volume, Object... flags) {
    return mount(volume, "--cache-group=gpu", "--no-sharing", flags);
  }

  /** Starts a cache server as a member of the group {@code gpu}. */
  public static Daemon cacheServer(TestVolume volume, Object... flags) {
    return Build.CURRENT.cacheServer(volume, flags);
  }

  /** Returns the members of the volume's first cache group, from {@code larder status --json}. */
  public static JsonArray groupMembers(TestVolume volume) {
    return JsonParser.parseString(command("status", "--json", volume.metaUrl()).output())
        .getAsJsonObject()
        .getAsJsonArray("groups")
        .get(0)
        .getAsJsonObject()
        .getAsJsonArray("members");
  }

  /** Returns a command that warms the group {@code gpu}. */
  public static Command warmGroup(TestVolume volume, Object... arguments) {
    return command("warmup", "--meta", volume.metaUrl(), "--cache-group=gpu", arguments);
  }

  /**
   * Returns the mount's server, which is the child of the supervisor that replies to the kernel's
   * requests.
   */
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

  /** Runs the work for all items concurrently, and returns the results in the items' order. */
  public static <T, R> List<R> inParallel(List<T> items, Function<T, R> work) {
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
   * Returns a command with the bucket's endpoint and keys. A later flag may override the endpoint.
   */
  public static Command bucketCommand(TestBucket bucket, String command, Object... arguments) {
    return Build.CURRENT.bucketCommand(bucket, command, arguments);
  }

  public static Mount mount(TestBucket bucket, String prefix, Object... flags) {
    return Build.CURRENT.mountAt(Machine.scratch("mount"), bucket, prefix, flags);
  }

  /** Starts a cache server as a member of the group {@code gpu}. */
  public static Daemon cacheServer(TestBucket bucket, String prefix, Object... flags) {
    return Build.CURRENT.cacheServer(bucket, prefix, flags);
  }
}
