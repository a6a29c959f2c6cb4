package io.larder.crds;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.annotation.JsonClassDescription;
import io.fabric8.crd.generator.annotation.AdditionalPrinterColumn;
import io.fabric8.crdv2.generator.CRDGenerator;
import io.fabric8.crdv2.generator.CRDPostProcessor;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.apiextensions.v1.CustomResourceDefinition;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Keeps the chart's CRDs in step with the classes. {@code -Dlarder.regenerate=true} rewrites them.
 */
class GeneratedCrdsTest {
  private static final Path CHART =
      Path.of(System.getProperty("larder.root"), "charts/larder/crds");

  private static final List<Class<? extends HasMetadata>> KINDS =
      List.of(FileSystem.class, CacheGroup.class, WarmupJob.class, Dataset.class, Restore.class);

  /**
   * Restores the declared order of the columns, which the generator sorts by path, and adds the
   * description of each kind, which it leaves out.
   */
  private static final class AsDeclared implements CRDPostProcessor {
    @Override
    public HasMetadata process(HasMetadata generated, String version) {
      var crd = (CustomResourceDefinition) generated;
      Class<?> kind =
          KINDS.stream()
              .filter(type -> type.getSimpleName().equals(crd.getSpec().getNames().getKind()))
              .findFirst()
              .orElseThrow();
      List<String> order =
          Arrays.stream(kind.getAnnotationsByType(AdditionalPrinterColumn.class))
              .map(AdditionalPrinterColumn::name)
              .toList();
      for (var served : crd.getSpec().getVersions()) {
        served
            .getAdditionalPrinterColumns()
            .sort(Comparator.comparingInt(column -> order.indexOf(column.getName())));
        served
            .getSchema()
            .getOpenAPIV3Schema()
            .setDescription(kind.getAnnotation(JsonClassDescription.class).value());
      }
      return crd;
    }
  }

  @Test
  void theChartHasWhatTheClassesGenerate(@TempDir Path scratch) throws IOException {
    Path output = Boolean.getBoolean("larder.regenerate") ? CHART : scratch;
    int count =
        new CRDGenerator()
            .inOutputDir(output.toFile())
            .withMinQuotes(true)
            .withPostProcessor(new AsDeclared())
            .customResourceClasses(List.copyOf(KINDS))
            .generate();

    assertThat(count).isEqualTo(KINDS.size());
    assertThat(contents(CHART)).as("run hack/regenerate.sh").isEqualTo(contents(output));
  }

  private static Map<Path, String> contents(Path directory) throws IOException {
    var contents = new TreeMap<Path, String>();
    try (Stream<Path> files = Files.list(directory)) {
      for (Path file : files.toList()) {
        contents.put(file.getFileName(), Files.readString(file));
      }
    }
    return contents;
  }
}
