package io.larder.e2e.support;

import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.Release;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.util.List;

/**
 * One build of Larder: this checkout's, or the last release's. {@link Larder} has shortcuts for
 * this checkout's.
 *
 * @param root the directory that holds the build's {@code dist/}
 */
public record Build(Path root) {
  public static final Build CURRENT = new Build(Machine.ROOT);

  public static Build released() {
    return new Build(Release.root());
  }

  public Path program() {
    return root.resolve("dist/bin/larder");
  }

  public Command command(Object... arguments) {
    return Command.of(program(), arguments);
  }

  /**
   * Returns a command with the bucket's endpoint and keys. A later flag may override the endpoint.
   */
  Command bucketCommand(TestBucket bucket, String command, Object... arguments) {
    return command(command, "--endpoint", bucket.endpoint(), arguments)
        .withEnv("ACCESS_KEY", S3Server.ACCESS_KEY)
        .withEnv("SECRET_KEY", S3Server.SECRET_KEY);
  }

  /**
   * Returns flags for a new cache directory, which later flags may override. They reserve no free
   * space, because the tests must pass on a nearly full disk.
   */
  public static List<String> newCacheFlags() {
    return List.of("--cache-dir=" + Machine.scratch("cache"), "--free-space-ratio=0");
  }

  public TestVolume format(String... flags) {
    TestVolume volume = TestVolume.unformatted();
    command("format", volume.storeFlags(), flags, volume.metaUrl(), TestVolume.NAME).output();
    return volume;
  }

  public Mount mount(TestVolume volume, Object... flags) {
    return mountAt(Machine.scratch("mount"), volume, flags);
  }

  /**
   * Mounts the volume and waits until it is ready. If the path is already a Larder mount, this
   * takes it over.
   */
  public Mount mountAt(Path mountPoint, TestVolume volume, Object... flags) {
    Command mount = command("mount", newCacheFlags(), flags, volume.metaUrl(), mountPoint);
    return new Mount(mountPoint, volume.addVariablesTo(mount).start().untilLogged("is ready"));
  }

  public Mount mountAt(Path mountPoint, TestBucket bucket, String prefix, Object... flags) {
    Command mount =
        bucketCommand(bucket, "mount", newCacheFlags(), flags, bucket.url(prefix), mountPoint);
    return new Mount(mountPoint, mount.start().untilLogged("is ready"));
  }

  /** Starts a cache server as a member of the group {@code gpu}. */
  public Daemon cacheServer(TestVolume volume, Object... flags) {
    return command("cache-server", "--cache-group=gpu", newCacheFlags(), flags, volume.metaUrl())
        .start()
        .untilLogged("serving the cache group");
  }

  /** Starts a cache server of a bucket as a member of the group {@code gpu}. */
  public Daemon cacheServer(TestBucket bucket, String prefix, Object... flags) {
    return bucketCommand(
            bucket, "cache-server", "--cache-group=gpu", newCacheFlags(), flags, bucket.url(prefix))
        .start()
        .untilLogged("serving the cache group");
  }
}
