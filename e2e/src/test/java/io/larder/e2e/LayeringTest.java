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
          uses("base", ""),
          uses("config", ""),
          uses("os", ""),
          uses("objectstore", ""),
          uses("redis", ""),
          uses("handover", "os"),
          uses("cache", "os"),
          uses("group", "cache os"),
          uses("vfs", "cache os"),
          uses("warmup", "cache group vfs"),
          uses("erofs", "os vfs"),
          uses("sealed", "cache erofs os vfs warmup"),
          uses("output", "os"),
          uses("doctor", "cache group os output"),
          uses("stats", "doctor output"),
          uses("coordination", "doctor group redis warmup"),
          uses("backend", "cache coordination erofs group objectstore os redis sealed vfs warmup"),
          uses("runtime", "backend cache coordination group os sealed vfs warmup"),
          uses("fuse", "backend cache handover os vfs warmup"),
          uses("libfuse", "os vfs"),
          uses("supervisor", "backend cache fuse handover libfuse os runtime sealed vfs warmup"),
          uses(
              "cli",
              "backend cache coordination doctor fuse group handover os output runtime sealed stats"
                  + " supervisor vfs warmup"),
          uses("crds", ""),
          uses("kubectl", "cache crds doctor output stats"),
          uses("csi", "backend crds handover os sealed vfs"),
          uses("operator", "backend cache coordination crds doctor group sealed vfs warmup"));

  private static JavaClasses product;

  @BeforeAll
  static void importProduct() throws IOException {
    ArchConfiguration.get().setResolveMissingDependenciesFromClassPath(false);
    try (Stream<Path> jars = Files.walk(Machine.ROOT.resolve("dist/lib"))) {
      product =
          new ClassFileImporter()
              .importLocations(
                  jars.filter(jar -> jar.getFileName().toString().startsWith("larder-"))
                      .map(jar -> Location.of(jar.toUri()))
                      .toList());
    }
  }

  private static Map.Entry<String, List<String>> uses(String name, String others) {
    return Map.entry(name, others.isEmpty() ? List.of() : List.of(others.split(" ", -1)));
  }

  private static String[] packages(String names) {
    return packages(Arrays.stream(names.split(" ", -1)));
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
    "io.fabric8.., crds csi kubectl operator",
    "io.javaoperatorsdk.., operator",
    "io.grpc.., csi",
    "software.amazon.., objectstore",
    "redis.clients.., redis coordination.redis backend.volume.meta.redis",
    "ru.serce.., libfuse",
    "picocli.., cli kubectl"
  })
  void eachLibraryStaysInItsPackages(String library, String users) {
    assertThat(
            product.stream()
                .flatMap(type -> type.getDirectDependenciesFromSelf().stream())
                .anyMatch(use -> resideInAnyPackage(library).test(use.getTargetClass())))
        .isTrue();
    noClasses()
        .that()
        .resideOutsideOfPackages(packages(users))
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
        .resideOutsideOfPackages(packages(Stream.of("cli", "doctor")))
        .and()
        .haveNameNotMatching(".*[.](SystemEnvironment|RedisClient)")
        .should()
        .accessTargetWhere(
            describe(
                "uses the JDK's clocks, threads or randomness",
                (JavaAccess<?> use) ->
                    (use.getTargetOwner().getName() + "." + use.getName()).matches(jdkCalls)))
        .check(product);
  }

  @ParameterizedTest
  @CsvSource({
    "cache.memory cache.disk cache.eviction cache.pin, cache",
    "group.protocol group.client group.server group.rebalance, group",
    "vfs.read vfs.write vfs.inode, vfs",
    "objectstore.s3 objectstore.file objectstore.http, objectstore",
    "backend.bucket.listing backend.bucket.inode backend.bucket.scratch backend.bucket.upload,"
        + " backend.bucket",
    "backend.volume.block, backend.volume",
    "fuse.protocol fuse.ops fuse.passthrough, fuse",
    "redis, redis coordination.redis backend.volume.meta.redis",
    "coordination.redis, coordination backend.volume.meta.redis"
  })
  void innerPackagesArePrivateToTheirOwners(String inner, String owners) {
    noClasses()
        .that()
        .resideOutsideOfPackages(packages(owners))
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage(packages(inner))
        .check(product);
  }

  @Test
  void onlyOneClassKnowsWhichMetadataEnginesThereAre() {
    String[] redisEngine = packages("backend.volume.meta.redis");
    noClasses()
        .that()
        .resideOutsideOfPackages(redisEngine)
        .and()
        .doNotHaveSimpleName("MetaEngines")
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage(redisEngine)
        .check(product);
  }

  @Test
  void theCsiDriversPackagesHaveNoCycle() {
    slices().matching("io.larder.csi.(*)..").should().beFreeOfCycles().check(product);
  }

  /** The diagnosis is a function of the collected facts, so tests and readers can follow it. */
  @Test
  void thePluginsDiagnosisAsksNoCluster() {
    noClasses()
        .that()
        .resideInAnyPackage(packages("kubectl.diagnosis"))
        .should()
        .dependOnClassesThat()
        .haveNameMatching(".*[.](KubernetesClient|ClusterReader|MetricsSource|Environment)")
        .check(product);
    slices().matching("io.larder.kubectl.(*)..").should().beFreeOfCycles().check(product);
  }
}
