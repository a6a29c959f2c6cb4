package io.larder.e2e.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/** Tests what makes a mount start quickly: the AOT caches, and the server that starts early. */
class StartTest {
  private static TestVolume volume;

  @BeforeAll
  static void format() {
    volume = Larder.format();
  }

  private static Mount mountWithJavaOptions(String options) {
    Path root = Machine.scratch("mount");
    return new Mount(
        root,
        Larder.command("mount", Build.newCacheFlags(), volume.metaUrl(), root)
            .withEnv("LARDER_JAVA_OPTS", options)
            .start()
            .untilLogged("is ready"));
  }

  /** This fails when a Lua script or a request has changed, and the stubs have not followed. */
  @Test
  void theTrainingRunWasComplete() throws IOException {
    Path log = Machine.ROOT.resolve("dist/start/incomplete");
    assertThat(Files.exists(log) ? Files.readString(log) : "").isEmpty();
  }

  @Test
  void bothProcessesStartFromTheirCachesWithoutTheLibrariesThatAreSlowToLoad() throws IOException {
    Path logs = Machine.scratch("classes");
    try (Mount mount = mountWithJavaOptions("-Xlog:class+load:file=" + logs + "/%p")) {
      for (long pid : List.of(mount.daemon().handle().pid(), Larder.serverOf(mount).pid())) {
        assertThat(Files.readAllLines(logs.resolve(Long.toString(pid))))
            .anyMatch(line -> line.endsWith("io.larder.cli.Main source: shared objects file"))
            .noneMatch(line -> line.matches(".* (org.bouncycastle|picocli)\\..*"));
      }
    }
  }

  @Test
  void theEarlyServerIsReplacedIfTheOptionsNeedAnotherHeap() {
    try (Mount mount = Larder.mount(volume, "--memory-limit=2000")) {
      assertThat(mount.daemon().handle().children())
          .singleElement()
          .satisfies(
              server ->
                  assertThat(server.info().arguments().orElseThrow()).contains("-Xmx419430400"));
    }
  }

  @Test
  void theOptimizingCompilerYieldsToTheServersThreads() {
    // The other tests' options turn that compiler off.
    try (Mount mount = mountWithJavaOptions("")) {
      // The nice value is the 17th field after the thread's name.
      assertThat(
              mount.run(
                  "sed -n 's/.*(C2 Compiler.*) //p' /proc/"
                      + Larder.serverOf(mount).pid()
                      + "/task/*/stat | cut -d' ' -f17 | head -1"))
          .isEqualTo("10");
    }
  }
}
