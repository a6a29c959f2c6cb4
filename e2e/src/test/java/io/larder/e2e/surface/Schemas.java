package io.larder.e2e.surface;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Lists the fields of a JSON schema, with each type and each constant that a field accepts. */
final class Schemas {
  private final Map<?, ?> document;
  private final List<String> found = new ArrayList<>();

  private Schemas(Map<?, ?> document) {
    this.document = document;
  }

  static Stream<String> fieldsOf(String name, Map<?, ?> schema) {
    var walk = new Schemas(schema);
    walk.visit(name, schema);
    return walk.found.stream();
  }

  /** Lists a CRD's fields, and also the names by which {@code kubectl} knows the resource. */
  static Stream<String> fieldsOfCrd(Map<?, ?> crd) {
    Object kind = at(crd, "spec", "names", "kind");
    Stream<String> names =
        ((Map<?, ?>) at(crd, "spec", "names"))
            .values().stream().flatMap(Schemas::oneOrMany).map(name -> kind + " is called " + name);
    Stream<String> fields =
        oneOrMany(at(crd, "spec", "versions"))
            .flatMap(
                version ->
                    fieldsOf(
                        at(crd, "spec", "group") + "/" + at(version, "name") + " " + kind,
                        (Map<?, ?>) at(version, "schema", "openAPIV3Schema")));
    return Stream.concat(names, fields);
  }

  private void visit(String path, Object node) {
    if (!(node instanceof Map<?, ?> schema)) {
      return;
    }
    found.add(path);
    oneOrMany(schema.get("type")).forEach(type -> found.add(path + ": " + type));
    oneOrMany(schema.get("enum")).forEach(value -> found.add(path + " = " + value));
    if (schema.get("$ref") instanceof String reference) {
      visit(path, at(document, reference.substring("#/".length()).split("/", -1)));
    }
    if (schema.get("properties") instanceof Map<?, ?> properties) {
      properties.forEach((name, property) -> visit(path + "." + name, property));
    }
    visit(path + "[]", schema.get("items"));
    visit(path + ".*", schema.get("additionalProperties"));
    Stream.of("allOf", "anyOf", "oneOf")
        .flatMap(choice -> oneOrMany(schema.get(choice)))
        .forEach(branch -> visit(path, branch));
  }

  private static Object at(Object node, String... keys) {
    for (String key : keys) {
      node = ((Map<?, ?>) node).get(key);
    }
    return node;
  }

  private static Stream<?> oneOrMany(Object value) {
    return value instanceof List<?> many ? many.stream() : Stream.ofNullable(value);
  }
}
