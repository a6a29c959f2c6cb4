package io.larder.e2e;

import static com.tngtech.archunit.base.DescribedPredicate.describe;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideInAnyPackage;
import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static com.tngtech.archunit.library.dependencies.SlicesRuleDefinition.slices;
import static org.assertj.core.api.Assertions.assertThat;

import com.tngtech.archunit.ArchConfiguration;
import com.tngtech.archunit.core.domain.JavaAccess;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.core.importer.Location;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Holds the built product to the layers of docs/architecture.md. */
class LayeringTest {
  private static final List<String> EVERYWHERE = List.of("base", "config");

  /** What each package may use, beside {@link #EVERYWHERE}. */
  private static final Map<String, List<String>> MAY_USE =
      Map.ofEntries(
          Map.entry("base", List.of()),
          Map.entry("config", List.of()),
          Map.entry("os", List.of()),
          Map.entry("inode", List.of()),
          Map.entry("buffer", List.of("os")),
          Map.entry("handover", List.of("os")),
          Map.entry("journal", List.of("inode", "os")),
          Map.entry("store", List.of()),
          Map.entry("meta", List.of("inode")),
          Map.entry("cache", List.of("buffer", "os")),
          Map.entry("group", List.of("buffer", "cache", "meta")),
          Map.entry("fs", List.of("buffer", "cache", "inode", "journal")),
          Map.entry("change", List.of("inode", "meta")),
          Map.entry("volume", List.of("buffer", "cache", "fs", "inode", "meta", "store")),
          Map.entry(
              "bucket", List.of("buffer", "cache", "fs", "inode", "journal", "meta", "store")),
          Map.entry("staging", List.of("buffer", "cache", "os", "volume")),
          Map.entry(
              "upkeep",
              List.of("buffer", "cache", "change", "fs", "inode", "meta", "os", "volume")),
          Map.entry(
              "writing",
              List.of(
                  "cache", "change", "fs", "inode", "journal", "meta", "staging", "upkeep",
                  "volume")),
          Map.entry(
              "audit",
              List.of("buffer", "change", "fs", "inode", "meta", "store", "upkeep", "volume")),
          Map.entry("dump", List.of("cache", "change", "inode", "meta", "store", "volume")),
          Map.entry("provision", List.of("buffer", "change", "inode", "meta", "upkeep", "volume")),
          Map.entry("warmup", List.of("cache", "fs", "group", "inode", "meta")),
          Map.entry(
              "engine",
              List.of(
                  "audit", "bucket", "buffer", "cache", "dump", "fs", "group", "journal", "meta",
                  "staging", "upkeep", "volume", "warmup", "writing")),
          Map.entry(
              "fuse",
              List.of(
                  "audit",
                  "buffer",
                  "cache",
                  "fs",
                  "handover",
                  "inode",
                  "journal",
                  "os",
                  "staging",
                  "warmup")),
          Map.entry("jnr", List.of("fs", "inode", "os")),
          Map.entry(
              "mount",
              List.of(
                  "audit",
                  "cache",
                  "engine",
                  "fs",
                  "fuse",
                  "handover",
                  "jnr",
                  "journal",
                  "os",
                  "staging",
                  "volume",
                  "warmup")),
          Map.entry(
              "cli",
              List.of(
                  "audit",
                  "bucket",
                  "cache",
                  "change",
                  "diagnosis",
                  "dump",
                  "engine",
                  "fs",
                  "fuse",
                  "group",
                  "handover",
                  "inode",
                  "meta",
                  "mount",
                  "os",
                  "staging",
                  "upkeep",
                  "volume",
                  "warmup")),
          Map.entry("diagnosis", List.of("cache", "group", "meta", "os")),
          Map.entry("crds", List.of()),
          Map.entry(
              "csi",
              List.of("crds", "fs", "handover", "inode", "os", "provision", "staging", "volume")),
          Map.entry(
              "operator",
              List.of(
                  "cache",
                  "change",
                  "crds",
                  "diagnosis",
                  "dump",
                  "engine",
                  "fs",
                  "group",
                  "inode",
                  "meta",
                  "upkeep",
                  "volume",
                  "warmup")));

  private static JavaClasses product;

  @BeforeAll
  static void importProduct() throws IOException {
    ArchConfiguration.get().setResolveMissingDependenciesFromClassPath(false);
    try (Stream<Path> jars = Files.list(Machine.ROOT.resolve("dist/lib"))) {
      product =
          new ClassFileImporter()
              .importLocations(
                  jars.filter(jar -> jar.getFileName().toString().startsWith("larder-"))
                      .map(jar -> Location.of(jar.toUri()))
                      .toList());
    }
  }

  private static String[] packages(Stream<String> names) {
    return names.map(name -> "io.larder." + name + "..").toArray(String[]::new);
  }

  @Test
  void everyPackageHasItsPlace() {
    assertThat(product.stream().map(type -> type.getPackageName().split("\\.", -1)[2]).distinct())
        .containsExactlyInAnyOrderElementsOf(MAY_USE.keySet());
  }

  @Test
  void layersPointOneWay() {
    MAY_USE.forEach(
        (name, allowed) -> {
          Stream<String> others =
              MAY_USE.keySet().stream()
                  .filter(
                      other ->
                          !other.equals(name)
                              && !allowed.contains(other)
                              && !EVERYWHERE.contains(other));
          noClasses()
              .that()
              .resideInAnyPackage(packages(Stream.of(name)))
              .should()
              .dependOnClassesThat()
              .resideInAnyPackage(packages(others))
              .check(product);
        });
    slices().matching("io.larder.(*)..").should().beFreeOfCycles().check(product);
  }

  @ParameterizedTest
  @CsvSource({
    "io.fabric8.., crds csi operator",
    "io.javaoperatorsdk.., operator",
    "io.grpc.., csi",
    "software.amazon.., store",
    "redis.clients.., meta group warmup change upkeep audit dump",
    "ru.serce.., jnr",
    "picocli.., cli"
  })
  void eachLibraryStaysInItsPackages(String library, String users) {
    assertThat(
            product.stream()
                .flatMap(type -> type.getDirectDependenciesFromSelf().stream())
                .anyMatch(use -> resideInAnyPackage(library).test(use.getTargetClass())))
        .isTrue();
    noClasses()
        .that()
        .resideOutsideOfPackages(packages(Arrays.stream(users.split(" ", -1))))
        .should()
        .dependOnClassesThat()
        .resideInAPackage(library)
        .check(product);
  }

  /** The exceptions are the programs' entry points, and code that measures the real machine. */
  @Test
  void timeThreadsAndRandomnessArePassedIn() {
    String jdkCalls =
        "java.lang.System.(nanoTime|currentTimeMillis)|java.time.*(now|system.*)|java.lang.Thread.(sleep|of.*|startVirtualThread)"
            + "|java.util.concurrent.(Executors.*|ThreadLocalRandom.*|TimeUnit.(sleep|timed.*)|locks.LockSupport.parkNanos)"
            + "|java.util.concurrent.CompletableFuture.(.*Timeout|delayedExecutor)";
    noClasses()
        .that()
        .resideOutsideOfPackages(packages(Stream.of("cli", "diagnosis")))
        .and()
        .haveNameNotMatching(".*[.](SystemEnvironment|Redis)")
        .should()
        .accessTargetWhere(
            describe(
                "uses the JDK's clocks, threads or randomness",
                (JavaAccess<?> use) ->
                    (use.getTargetOwner().getName() + "." + use.getName()).matches(jdkCalls)))
        .check(product);
  }

  @Test
  void theGroupKnowsRedisButNoFiles() {
    noClasses()
        .that()
        .resideInAPackage("io.larder.group")
        .should()
        .dependOnClassesThat()
        .haveNameMatching("io\\.larder\\.meta\\.(Metadata|Slice|VolumeSettings).*")
        .check(product);
  }
}
