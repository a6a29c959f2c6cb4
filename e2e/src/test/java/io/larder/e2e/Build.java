package io.larder.e2e;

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
 * One build of Larder. {@link Larder} has short forms for the current one.
 *
 * @param root the directory that holds its {@code dist/}
 */
record Build(Path root) {
  static final Build CURRENT = new Build(Machine.ROOT);

  static Build released() {
    return new Build(Release.root());
  }

  Path program() {
    return root.resolve("dist/bin/larder");
  }

  Command command(Object... arguments) {
    return Command.of(program(), arguments);
  }

  /** With what it needs to reach the bucket. A later flag may name another endpoint. */
  Command on(TestBucket bucket, String command, Object... arguments) {
    return command(command, "--endpoint", bucket.endpoint(), arguments)
        .with("ACCESS_KEY", S3Server.ACCESS_KEY)
        .with("SECRET_KEY", S3Server.SECRET_KEY);
  }

  /** A new cache, unless later flags name one. The tests must pass on a nearly full disk. */
  static List<String> caching() {
    return List.of("--cache-dir=" + Machine.scratch("cache"), "--free-space-ratio=0");
  }

  TestVolume format(String... flags) {
    TestVolume volume = TestVolume.unformatted();
    command("format", volume.storeFlags(), flags, volume.metaUrl(), TestVolume.NAME).output();
    return volume;
  }

  Mount mount(TestVolume volume, Object... flags) {
    return mountAt(Machine.scratch("mount"), volume, flags);
  }

  /** Takes over, if there is a mount already. */
  Mount mountAt(Path mountPoint, TestVolume volume, Object... flags) {
    Command mount = command("mount", caching(), flags, volume.metaUrl(), mountPoint);
    return new Mount(mountPoint, volume.prepare(mount).start().untilLogged("is ready"));
  }

  Mount mountAt(Path mountPoint, TestBucket bucket, String prefix, Object... flags) {
    Command mount = on(bucket, "mount", caching(), flags, bucket.url(prefix), mountPoint);
    return new Mount(mountPoint, mount.start().untilLogged("is ready"));
  }

  /** A member of the group {@code gpu}. */
  Daemon cacheServer(TestVolume volume, Object... flags) {
    return command("cache-server", "--cache-group=gpu", caching(), flags, volume.metaUrl())
        .start()
        .untilLogged("serving the cache group");
  }
}
