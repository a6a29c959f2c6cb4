package io.larder.e2e.release;

import static io.larder.e2e.release.BuiltRelease.VERSION;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests the files that {@code hack/release.sh} makes, and pushes them to a registry on loopback.
 */
@Tag("long")
class ReleaseScriptTest {
  private static Command crane(Object... arguments) {
    return Command.of(Machine.program("crane"), arguments);
  }

  /** Returns each distinct name of Larder's image in the chart's objects. */
  private static List<String> imagesOf(Object chart, String... flags) {
    String objects =
        Command.of(
                Machine.program("helm"),
                "template",
                "larder",
                chart,
                "--kube-version=1.37.0",
                flags)
            .output();
    return Pattern.compile("image\\W+([^\"\\s]*larder:[^\"\\s\\\\]+)")
        .matcher(objects)
        .results()
        .map(match -> match.group(1))
        .distinct()
        .toList();
  }

  private static void assertRefused(Command command, String sentence) {
    Command.Result result = command.run();
    assertThat(result.exitCode()).isNotZero();
    assertThat(result.err()).contains(sentence);
  }

  private static String checkedFiles(Path directory) {
    return Command.of("sha256sum", "--check", "SHA256SUMS").in(directory).output();
  }

  @Test
  void eachFileHasAChecksum() {
    Path directory = BuiltRelease.get().directory();
    var files =
        new ArrayList<>(
            List.of(
                "larder-" + VERSION + ".tgz",
                "larder-" + VERSION + "-image.tar",
                "larder-" + VERSION + "-kubectl.tar.gz"));
    for (String architecture : List.of("amd64", "arm64")) {
      for (String suffix : List.of(".tar.gz", ".cdx.json", "-image.tar", "-image.cdx.json")) {
        files.add("larder-" + VERSION + "-linux-" + architecture + suffix);
      }
    }

    assertThat(checkedFiles(directory).replace(": OK", "").lines())
        .containsExactlyInAnyOrderElementsOf(files);
    assertThat(directory.toFile().list()).hasSize(files.size() + 1);
  }

  @ParameterizedTest
  @ValueSource(strings = {"amd64", "arm64"})
  void theScannerFindsTheSystemJavaAndEachLibrary(String architecture) {
    String[] libraries = {
      "pkg:maven/io.larder/larder-core@" + VERSION,
      "/jedis@",
      "/zstd-jni@",
      "/azure-storage-blob@",
      "/google-api-services-storage@"
    };

    assertThat(packagesIn("-linux-" + architecture + "-image.cdx.json"))
        .contains(libraries)
        .contains("/kubernetes-client@", "/grpc-netty-shaded@", "pkg:deb/debian/busybox-static@")
        .containsPattern("pkg:deb/debian/libc6@.*arch=" + architecture + "&distro=debian-13")
        .contains("pkg:deb/debian/openjdk-25-jre-headless@25");
    assertThat(packagesIn("-linux-" + architecture + ".cdx.json"))
        .contains(libraries)
        .containsPattern("pkg:generic/.*(jdk|jre)@2");
  }

  private static String packagesIn(String sbom) {
    return Command.of("jq", "-r", ".components[].purl", BuiltRelease.get().file(sbom)).output();
  }

  @Test
  void onlyPushPublishesAndTheChartThenPinsTheImage() {
    BuiltRelease release = BuiltRelease.get();
    String image = release.image();
    Path copy = Machine.scratch("copy");
    Command.of("cp", "-aT", release.directory(), copy).output();
    Path chart = copy.resolve(release.file(".tgz").getFileName());
    assertThat(crane("digest", image).run().err()).contains("NAME_UNKNOWN");
    assertThat(imagesOf(chart)).containsExactly(image);
    assertRefused(
        BuiltRelease.script("push", copy).withEnv("LARDER_IMAGE", release.registry() + "/other"),
        "the release was built as " + image);

    String charts = "oci://" + release.registry() + "/charts";
    String pushed =
        BuiltRelease.script("push", copy).withEnv("LARDER_CHART_REPOSITORY", charts).output();

    assertThat(pushed).isEqualTo(image + "@" + crane("digest", image).output());
    for (String architecture : List.of("amd64", "arm64")) {
      String platform = "--platform=linux/" + architecture;
      assertThat(crane("validate", platform, "--remote", image).output()).startsWith("PASS");
      assertThat(crane("config", platform, image).output())
          .contains("\"architecture\":\"" + architecture + "\"");
    }
    assertThat(checkedFiles(copy)).isEqualTo(checkedFiles(release.directory()));
    assertThat(imagesOf(chart)).containsExactly(pushed);
    assertThat(imagesOf(charts + "/larder", "--plain-http", "--version=" + VERSION))
        .containsExactly(pushed);
    assertThat(imagesOf(chart, "--set=image.tag=next"))
        .containsExactly(image.replace(VERSION, "next"));
    assertThat(imagesOf(chart, "--set=image.repository=mirror.example/larder"))
        .containsExactly("mirror.example/larder:" + VERSION);
    String digest = "sha256:" + "0".repeat(64);
    assertThat(imagesOf(chart, "--set=image.digest=" + digest))
        .containsExactly(image + "@" + digest);

    assertThat(BuiltRelease.script("push", copy).output()).as("a second push").isEqualTo(pushed);
    Command.script("echo >>\"$1\"", chart).output();
    assertRefused(BuiltRelease.script("push", copy), "have changed since they were built");
    assertThatItCanBeTheBaseOfARelease(release, pushed);
  }

  /**
   * The pushed image stands in for a public base of several platforms. The Java of the first
   * release's tarball stands in for one that a user has downloaded.
   */
  private static void assertThatItCanBeTheBaseOfARelease(BuiltRelease first, String base) {
    String other = System.getProperty("os.arch").equals("aarch64") ? "amd64" : "arm64";
    Path java = Machine.scratch("java");
    Command.script(
            "tar --strip-components=2 -xf \"$1\" --wildcards '*/java'; touch given",
            first.file("-linux-" + other + ".tar.gz"))
        .in(java)
        .output();
    var second = new BuiltRelease(Machine.scratch("release"), first.registry());

    BuiltRelease.script("build", second.directory())
        .withEnv("LARDER_IMAGE", first.registry() + "/larder:edge")
        .withEnv("LARDER_BASE_IMAGE", base)
        .withEnv("LARDER_ARCHITECTURES", other)
        .withEnv("LARDER_JAVA_" + other.toUpperCase(Locale.ROOT), java.toString())
        .withEnv("MAVEN_ARGS", "-Djib.allowInsecureRegistries=true")
        .output();

    assertThat(
            Command.of("tar", "-xOf", second.file("-linux-" + other + "-image.tar"), "config.json")
                .output())
        .contains("\"architecture\":\"" + other + "\"");
    assertThat(Command.of("tar", "-tf", second.file("-linux-" + other + ".tar.gz")).output())
        .contains("/java/given");
    assertThat(imagesOf(second.file(".tgz"))).containsExactly(first.registry() + "/larder:edge");
    assertThat(Command.of(Machine.program("helm"), "show", "values", second.file(".tgz")).output())
        .contains("architectures: [" + other + "]");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          build   | LARDER_IMAGE         | Team/Larder        | LARDER_IMAGE must be a repository in lower case
          build   | LARDER_IMAGE         | https://host/a     | LARDER_IMAGE must be
          build   | LARDER_IMAGE         | larder@sha256:0123 | LARDER_IMAGE must be
          build   | LARDER_ARCHITECTURES | amd64,x86          | may name amd64 and arm64, but not 'x86'
          build   | LARDER_ARCHITECTURES | ,                  | names no architecture
          build   | LARDER_JAVA_ARM64    | /usr               | must be the directory of a Java 25 or later for arm64
          push    | LARDER_IMAGE         | localhost/larder   | holds no release
          publish | LARDER_IMAGE         | localhost/larder   | usage:
          """)
  void badInputIsRefusedBeforeAnythingIsBuilt(
      String command, String variable, String value, String sentence) {
    Path directory = Machine.scratch("release");

    assertRefused(BuiltRelease.script(command, directory).withEnv(variable, value), sentence);
    assertThat(directory).isEmptyDirectory();
  }

  @Test
  void theWorkflowsPassActionlint() {
    assertThat(
            BuiltRelease.shell("need_actionlint; \"$BIN/actionlint\" .github/workflows/*").output())
        .isEmpty();
  }
}
