package io.larder.e2e.release;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.nio.file.Path;
import java.time.Duration;

/**
 * One whole release of this checkout, which the tests share.
 *
 * @param registry the address of a registry on loopback, which already runs during the build
 */
record BuiltRelease(Path directory, String registry) {
  static final String VERSION =
      shell("sed -n 's/^appVersion: //p' charts/larder/Chart.yaml").output();

  private static BuiltRelease shared;

  static synchronized BuiltRelease get() {
    if (shared == null) {
      shell("need_release_tools").output();
      var release =
          new BuiltRelease(Machine.scratch("release"), "127.0.0.1:" + Machine.freePorts(1));
      Command.of(Machine.program("crane"), "registry", "serve", "--address", release.registry)
          .start()
          .untilLogged("serving on port");
      script("build", release.directory).withEnv("LARDER_IMAGE", release.image()).output();
      shared = release;
    }
    return shared;
  }

  static Command script(Object... arguments) {
    return Command.of(Machine.ROOT.resolve("hack/release.sh"), arguments)
        .withTimeout(Duration.ofMinutes(30));
  }

  /** Returns a script that can call the functions of the build's scripts. */
  static Command shell(String script, Object... arguments) {
    return Command.script("source hack/lib.sh; source hack/java-lib.sh\n" + script, arguments)
        .in(Machine.ROOT);
  }

  String image() {
    return registry + "/team/larder:" + VERSION;
  }

  /** {@code suffix} is what follows the version in the file's name. */
  Path file(String suffix) {
    return directory.resolve("larder-" + VERSION + suffix);
  }
}
