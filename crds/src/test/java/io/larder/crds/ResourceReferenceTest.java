package io.larder.crds;

import io.fabric8.kubernetes.api.model.apiextensions.v1.CustomResourceDefinition;
import io.fabric8.kubernetes.api.model.apiextensions.v1.JSONSchemaProps;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.testkit.GeneratedPage;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.Objects;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;

/**
 * Keeps {@code docs/reference/resources.md} in step with the chart's CRDs. {@code
 * -Dlarder.regenerate=true} rewrites it.
 */
class ResourceReferenceTest {
  /**
   * Returns a table row for each field. The fields of Kubernetes's own types have no descriptions
   * here, and are left out.
   */
  private static String rows(String path, JSONSchemaProps schema) {
    var text = new StringBuilder();
    schema
        .getProperties()
        .forEach(
            (name, field) -> {
              if (field.getDescription() != null) {
                JSONSchemaProps item =
                    field.getItems() == null ? field : field.getItems().getSchema();
                String type =
                    (item.getEnum() == null || item.getEnum().isEmpty()
                            ? Objects.toString(item.getType(), "any")
                            : item.getEnum().stream()
                                .map(value -> value.asText())
                                .collect(Collectors.joining(" or ")))
                        + (field.getItems() == null ? "" : " list");
                text.append(
                    GeneratedPage.row(
                        GeneratedPage.code(path + "." + name),
                        type + (schema.getRequired().contains(name) ? ", required" : ""),
                        field.getDefault() == null
                            ? ""
                            : GeneratedPage.code(field.getDefault().toString()),
                        field.getDescription()));
                text.append(rows(path + "." + name + (field.getItems() == null ? "" : "[]"), item));
              }
            });
    return text.toString();
  }

  @Test
  void theManualListsEveryField() throws IOException {
    var page =
        new StringBuilder(
            "# Resources\n\nAll five resources are namespaced, and have the API version `"
                + Api.GROUP
                + "/"
                + Api.VERSION
                + "`. [Kubernetes](../kubernetes.md) says how they behave.\n");
    for (String plural :
        List.of("filesystems", "cachegroups", "warmupjobs", "datasets", "restores")) {
      CustomResourceDefinition crd =
          new KubernetesSerialization()
              .unmarshal(
                  Files.readString(
                      Machine.ROOT.resolve("charts/larder/crds/" + plural + ".larder.io-v1.yml")),
                  CustomResourceDefinition.class);
      JSONSchemaProps schema =
          crd.getSpec().getVersions().getFirst().getSchema().getOpenAPIV3Schema();
      page.append(
          "\n## "
              + crd.getSpec().getNames().getKind()
              + "\n\n"
              + schema.getDescription()
              + "\n\n| Field | Type | Default | Meaning |\n|---|---|---|---|\n");
      List.of("spec", "status")
          .forEach(part -> page.append(rows(part, schema.getProperties().get(part))));
    }
    GeneratedPage.requireCurrent("docs/reference/resources.md", page.toString());
  }
}
