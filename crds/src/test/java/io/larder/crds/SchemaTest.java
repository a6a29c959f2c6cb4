package io.larder.crds;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.apiextensions.v1.CustomResourceDefinition;
import io.fabric8.kubernetes.api.model.apiextensions.v1.JSONSchemaProps;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Checks that the chart's CRDs still accept every resource that was once valid. {@code
 * accepted.txt} lists each field with its restrictions; a field must stay, and must not be
 * restricted further.
 *
 * <p>{@code -Dlarder.regenerate=true} adds new fields to the list. A new rule for a listed field is
 * added by hand, once it is certain that it refuses nothing that was valid.
 */
class SchemaTest {
  private static final Path ROOT = Path.of(System.getProperty("larder.root"));
  private static final Path ACCEPTED = ROOT.resolve("crds/src/test/resources/accepted.txt");

  /** Matches the fields inside Kubernetes's own types, which Kubernetes documents. */
  private static final String FOREIGN =
      ".*\\.(affinity|conditions|env|resources|tolerations|volumeClaimTemplate\\.spec)[.\\[].*";

  private static SortedMap<String, JSONSchemaProps> fields() throws IOException {
    var fields = new TreeMap<String, JSONSchemaProps>();
    try (Stream<Path> files = Files.list(ROOT.resolve("charts/larder/crds"))) {
      for (Path file : files.toList()) {
        var crd =
            new KubernetesSerialization()
                .unmarshal(Files.readString(file), CustomResourceDefinition.class);
        collect(
            crd.getSpec().getNames().getKind(),
            crd.getSpec().getVersions().getFirst().getSchema().getOpenAPIV3Schema(),
            fields);
      }
    }
    fields.keySet().removeIf(path -> path.matches(FOREIGN));
    return fields;
  }

  private static void collect(
      String path, JSONSchemaProps schema, Map<String, JSONSchemaProps> into) {
    into.put(path, schema);
    schema.getProperties().forEach((name, field) -> collect(path + "." + name, field, into));
    if (schema.getItems() != null) {
      collect(path + "[]", schema.getItems().getSchema(), into);
    }
  }

  /** Returns one line of the form {@code PATH KIND VALUE} for each restriction. */
  private static List<String> facts(Map<String, JSONSchemaProps> fields) {
    var facts = new ArrayList<String>();
    fields.forEach(
        (path, schema) -> {
          BiConsumer<String, Object> add =
              (kind, value) -> {
                if (value != null) {
                  facts.add(path + " " + kind + " " + value);
                }
              };
          add.accept("type", schema.getType());
          add.accept("default", schema.getDefault());
          add.accept("pattern", schema.getPattern());
          Stream.<Number>of(schema.getMinimum(), schema.getMinLength(), schema.getMinItems())
              .forEach(bound -> add.accept("least", bound));
          Stream.<Number>of(schema.getMaximum(), schema.getMaxLength(), schema.getMaxItems())
              .forEach(bound -> add.accept("most", bound));
          add.accept("choice", schema.getEnum().isEmpty() ? null : "of");
          schema.getEnum().forEach(value -> add.accept("value", value));
          schema.getRequired().forEach(name -> add.accept("requires", name));
          schema.getXKubernetesValidations().forEach(rule -> add.accept("rule", rule.getRule()));
        });
    return facts;
  }

  private static String pathOf(String fact) {
    return fact.split(" ", 2)[0];
  }

  private static List<String> breaks(List<String> before, List<String> now) {
    Set<String> known = before.stream().map(SchemaTest::pathOf).collect(Collectors.toSet());
    return Stream.concat(
            before.stream()
                .filter(fact -> fact.matches("\\S+ (type|default|value) .*") && !now.contains(fact))
                .map(fact -> "lost: " + fact),
            now.stream()
                .filter(
                    fact ->
                        known.contains(pathOf(fact))
                            && !fact.matches("\\S+ value .*")
                            && before.stream().noneMatch(old -> allows(old, fact)))
                .map(fact -> "new: " + fact))
        .toList();
  }

  private static boolean allows(String before, String now) {
    String[] was = before.split(" ", 3);
    String[] is = now.split(" ", 3);
    return was[0].equals(is[0])
        && was[1].equals(is[1])
        && switch (is[1]) {
          case "least" -> Double.parseDouble(is[2]) <= Double.parseDouble(was[2]);
          case "most" -> Double.parseDouble(is[2]) >= Double.parseDouble(was[2]);
          default -> is[2].equals(was[2]);
        };
  }

  @Test
  void nothingThatWasValidIsRefused() throws IOException {
    List<String> now = facts(fields());
    assertThat(breaks(Files.readAllLines(ACCEPTED), now)).isEmpty();
    if (Boolean.getBoolean("larder.regenerate")) {
      Files.write(ACCEPTED, now);
    }
    assertThat(Files.readAllLines(ACCEPTED))
        .as("run the tests of crds with -Dlarder.regenerate=true")
        .isEqualTo(now);
  }

  @Test
  void aTighterBoundALostFieldAndANewRequirementAreBreaks() {
    List<String> before =
        List.of("a type object", "a.n type integer", "a.n most 5", "a.gone type string");
    List<String> now =
        List.of(
            "a type object", "a requires m", "a.m type string", "a.m most 1", "a.n type integer");

    assertThat(breaks(before, Stream.concat(now.stream(), Stream.of("a.n most 4")).toList()))
        .containsExactly("lost: a.gone type string", "new: a requires m", "new: a.n most 4");
    assertThat(breaks(before, Stream.concat(now.stream(), Stream.of("a.n most 6")).toList()))
        .hasSize(2);
  }

  @ParameterizedTest
  @CsvSource({
    "url, s3://bucket, true",
    "url, s3://Old_Bucket.name/a/prefix/, true",
    "url, s3://team:b/prefix, true",
    "url, gs://bucket/prefix, true",
    "url, az://container/prefix, true",
    "url, az://container@account/prefix, true",
    "url, s3://key:secret@host/bucket, false",
    "url, https://host/bucket, false",
    "endpoint, http://host:9000/, true",
    "endpoint, https://host/api/s3, true",
    "endpoint, https://key:secret@host, false"
  })
  void aBucketMayBeInAnyCloudButItsAddressHoldsNoKeys(String field, String value, boolean isValid)
      throws IOException {
    assertThat(value.matches(fields().get("FileSystem.spec.bucket." + field).getPattern()))
        .isEqualTo(isValid);
  }

  @Test
  void kubectlCanExplainEveryField() throws IOException {
    assertThat(fields().entrySet())
        .filteredOn(
            field ->
                field.getKey().matches("\\w+\\.\\w+\\..*\\w")
                    && field.getValue().getDescription() == null)
        .extracting(Map.Entry::getKey)
        .isEmpty();
  }
}
