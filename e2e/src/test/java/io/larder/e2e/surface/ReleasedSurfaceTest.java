package io.larder.e2e.surface;

import static java.util.stream.Collectors.joining;
import static java.util.stream.Collectors.toCollection;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Machine;
import io.larder.testkit.Release;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that this build still has every command, option, metric and field that users of the last
 * release can rely on.
 */
@Tag("slow")
class ReleasedSurfaceTest {
  private static Surface released;
  private static Surface current;

  @BeforeAll
  static void readBothBuilds() throws IOException {
    released = new Surface(Release.root());
    current = new Surface(Machine.ROOT);
  }

  @AfterAll
  static void closeBoth() {
    released.close();
    current.close();
  }

  /**
   * Asserts that this build has every item of one kind that the release has. The examples prove
   * that the release's items were really read, because an empty list would pass.
   */
  private static void assertKept(Function<Surface, Stream<String>> kind, String... examples) {
    Set<String> gone = kind.apply(released).collect(toCollection(TreeSet::new));
    assertThat(gone).contains(examples);
    kind.apply(current).forEach(gone::remove);
    assertThat(gone).as("in the release %s, and gone from this build", Release.NAME).isEmpty();
  }

  @Test
  void commands() {
    assertKept(Surface::commands, "larder cache-server", "larder quota set");
  }

  @Test
  void flags() {
    assertKept(Surface::flags, "larder mount --cache-size", "larder mount -d");
  }

  @Test
  void variablesOfFlags() {
    assertKept(Surface::flagVariables, "LARDER_CACHE_SIZE", "LARDER_JSON");
  }

  /**
   * Checks only the variables that the manual documents. The others are internal to Larder's
   * processes.
   */
  @Test
  void otherVariables() throws IOException {
    try (Stream<Path> pages = Files.walk(Release.root().resolve("docs"))) {
      String manual =
          pages
              .filter(page -> page.toString().endsWith(".md"))
              .map(Surface::read)
              .collect(joining());
      assertKept(
          build -> build.namedVariables().filter(manual::contains),
          "META_PASSWORD_FILE",
          "LARDER_JAVA_OPTS");
    }
  }

  @Test
  void mountOptions() {
    assertKept(Surface::mountOptions, "mount writeback", "mount noatime", "cache-server cache-dir");
  }

  @Test
  void metricsAndTheirLabels() {
    assertKept(
        Surface::metrics, "larder_cache_blocks is a GAUGE", "larder_group_fallbacks_total{to}");
  }

  @Test
  void jsonFields() {
    assertKept(
        Surface::jsonFields,
        "status .groups[].members[].member.id: String",
        "doctor .level = PROBLEM");
  }

  @Test
  void httpRoutes() {
    assertKept(Surface::httpRoutes, "/healthz", "/readyz", "/metrics");
  }

  @Test
  void resourceFields() {
    assertKept(
        Surface::resourceFields,
        "FileSystem is called filesystems",
        "larder.io/v1alpha1 CacheGroup.spec.cache: object");
  }

  @Test
  void chartValues() {
    assertKept(
        Surface::chartValues, "values.node.kubeletDir: string", "values.image.pullPolicy = Never");
  }

  @Test
  void publicMembersOfTheResourceClasses() {
    assertKept(
        Surface::publicMembersOfCrds,
        "public static final java.lang.String io.larder.crds.Api.GROUP");
  }
}
