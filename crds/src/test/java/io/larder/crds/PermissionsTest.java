package io.larder.crds;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class PermissionsTest {
  private static Permissions of(String namespace, String spec) {
    return new KubernetesSerialization()
        .unmarshal("metadata: {namespace: ml, name: data}\nspec: " + spec, FileSystem.class)
        .permissionsOf(namespace);
  }

  private static Permissions reading(String path) {
    return of("vision", "{grants: [{namespaces: [vision], read: ['" + path + "']}]}");
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "/sets/vision",
        "sets/vision/",
        " //sets/./vision ",
        "/sets/vision/*",
        "/sets/vision/**",
        "/sets/${namespace}",
        "/sets/${pvc.namespace}"
      })
  void aPathCoversItselfAndWhatIsBelowItHoweverItIsSpelt(String granted) {
    Permissions permissions = reading(granted);

    assertThat(List.of("/sets/vision", "sets/vision/a/b/")).allMatch(permissions::mayRead);
    assertThat(List.of("/", "/sets", "/sets/vision2", "/sets/Vision", "/sets/vision/../speech"))
        .noneMatch(permissions::mayRead);
    assertThat(permissions.mayWrite("/sets/vision")).isFalse();
  }

  @ParameterizedTest
  @ValueSource(strings = {"", " ", "/sets/..", "${team}", "/*/a"})
  void aMistakenPathGrantsNothing(String granted) {
    assertThat(List.of("/", "/sets", "/sets/a", "/sets/..")).noneMatch(reading(granted)::mayRead);
  }

  @Test
  void aGrantLimitsAnAllowedNamespaceOnlyIfItNamesItAndNeverLimitsTheOwner() {
    String spec =
        "{allowedNamespaces: [old, vision], grants: [{namespaces: ['*'], read: [/public]},"
            + " {namespaces: [vision, ml], write: [/work], warmup: {maxPriority: 1}}]}";

    assertThat(of("ml", spec).writablePaths()).containsExactly("/");
    assertThat(of("ml", spec).maxPriority()).isEmpty();
    assertThat(of("old", spec).writablePaths()).containsExactly("/");
    assertThat(of("vision", spec).writablePaths()).containsExactly("/work");
    assertThat(of("vision", spec).readablePaths()).containsExactly("/public", "/work");
    assertThat(of("other", spec).readablePaths()).containsExactly("/public");
    assertThat(of("other", "{allowedNamespaces: ['*']}").mayUse()).isFalse();
  }

  @Test
  void aDatasetIsGrantedByItsNameAndNotByItsSource() {
    Permissions permissions =
        of(
            "vision",
            "{grants: [{namespaces: [vision], read: [/coco], datasets: [a, 'imagenet-*']}]}");

    assertThat(List.of("a", "imagenet-v2")).allMatch(permissions::mayReadDataset);
    assertThat(List.of("ab", "imagenet", "coco")).noneMatch(permissions::mayReadDataset);
    assertThat(reading("/").mayReadDataset("coco")).isTrue();
  }

  @Test
  void theHighestOfTheLimitsThatAreSetApplies() {
    Permissions permissions =
        of(
            "vision",
            "{grants: [{namespaces: ['*'], warmup: {maxPinnedSize: '0', maxPriority: -5}},"
                + " {namespaces: [vision], warmup: {maxPinnedSize: 1.5Gi}},"
                + " {namespaces: [vision], read: [/a]}]}");

    assertThat(permissions.maxPinnedBytes()).hasValue(3L << 29);
    assertThat(permissions.maxPriority()).hasValue(-5);
    assertThat(reading("/a").maxPinnedBytes()).isEmpty();
  }
}
