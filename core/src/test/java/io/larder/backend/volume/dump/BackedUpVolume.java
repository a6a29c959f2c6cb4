package io.larder.backend.volume.dump;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.Fsck;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.lang.reflect.Proxy;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * A volume in a directory, with a clock that the test moves. JuiceFS writes and reads its files, so
 * that it judges what a restore has made.
 */
final class BackedUpVolume implements AutoCloseable {
  /**
   * Ends all work as a kill does: nothing that reads the clock, as every change does, runs after
   * it.
   */
  static final class Killed extends Error {}

  final Path bucket = Machine.scratch("blocks");
  final TestVolume stored = new TestVolume(RedisServer.shared().newDatabase(), null, "", Map.of());
  final Access access;
  final Volume volume;
  final AtomicInteger stepsUntilKill = new AtomicInteger(Integer.MAX_VALUE);
  private volatile Duration ahead = Duration.ZERO;

  final Environment env =
      (Environment)
          Proxy.newProxyInstance(
              getClass().getClassLoader(),
              new Class<?>[] {Environment.class},
              (_, method, arguments) -> {
                if (!method.getName().equals("now")) {
                  return method.invoke(Environment.SYSTEM, arguments);
                } else if (stepsUntilKill.decrementAndGet() < 0) {
                  throw new Killed();
                }
                return Environment.SYSTEM.now().plus(ahead);
              });

  BackedUpVolume(String... formatFlags) {
    String address = bucket + (List.of(formatFlags).contains("--shards=2") ? "/%d/" : "/");
    TestVolume.juicefs(
            "format",
            "--storage=file",
            "--bucket=" + address,
            formatFlags,
            stored.metaUrl(),
            TestVolume.NAME)
        .output();
    access =
        Access.of(Map.of("metaurl", stored.metaUrl(), "storage", "file", "bucket", address), false);
    volume = Volume.open(env, access, Options.NONE);
  }

  void advance(Duration time) {
    ahead = ahead.plus(time);
  }

  String run(String script) {
    try (Mount mount = stored.juiceFsWriter()) {
      return Command.script(script).in(mount.root()).output();
    }
  }

  /** Returns the name of a new backup. */
  String backUp() {
    advance(Duration.ofSeconds(1));
    return new BackupScheduler(env, volume, Optional::empty).backUp(env.now());
  }

  String redis(Object... command) {
    return RedisServer.call(stored.metaUrl(), command);
  }

  /** Returns the objects of the blocks that have this length. */
  List<Path> blocksOf(int lengthBytes) {
    return Command.of("find", bucket, "-path", "*/chunks/*", "-name", "*_" + lengthBytes)
        .output()
        .lines()
        .map(Path::of)
        .toList();
  }

  List<String> problems() {
    var problems = new ArrayList<String>();
    Fsck.run(volume, false, problem -> problems.add(problem.sentence()));
    return problems;
  }

  @Override
  public void close() {
    volume.close();
  }
}
