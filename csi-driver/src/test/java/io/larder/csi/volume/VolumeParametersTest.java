package io.larder.csi.volume;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.Installation;
import io.larder.csi.v1.VolumeCapability;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.function.Function;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Tests how a StorageClass's parameters are validated, and the mount options that they lead to. */
class VolumeParametersTest {
  private static final Map<String, String> CLASS =
      Map.of(
          "fileSystem",
          "ml/data",
          "cacheGroup",
          "gpu",
          "path",
          "datasets//imagenet/",
          "csi.storage.k8s.io/pv/name",
          "x");

  private static VolumeCapability readOnlyMany(String... mountOptions) {
    var capability = VolumeCapability.newBuilder();
    capability.getMountBuilder().addAllMountFlags(List.of(mountOptions));
    capability
        .getAccessModeBuilder()
        .setMode(VolumeCapability.AccessMode.Mode.MULTI_NODE_READER_ONLY);
    return capability.build();
  }

  @Test
  void aMountPodReadsFromItsGroupButServesNoPeers() {
    VolumeParameters volume = VolumeParameters.ofClass(CLASS, "team");

    assertThat(VolumeParameters.ofVolume(volume.attributes(Optional.empty()), "other").namespace())
        .isEqualTo("ml");
    assertThat(
            volume
                .mountOptions(readOnlyMany("cache_size 5", "no-sharing=false"), false, "")
                .items())
        .containsExactly(
            "cache-group=gpu",
            "cache-size=5",
            "no-sharing=true",
            "read-only=true",
            "subdir=/datasets/imagenet");
  }

  @Test
  void aBareNameIsInTheUsersNamespace() {
    assertThat(
            VolumeParameters.ofClass(Map.of("fileSystem", "data", "path", "/"), "team").namespace())
        .isEqualTo("team");
  }

  @Test
  void errorsNameTheMistake() {
    VolumeParameters volume = VolumeParameters.ofClass(CLASS, "ml");
    var writable = readOnlyMany().toBuilder();
    writable
        .getAccessModeBuilder()
        .setMode(VolumeCapability.AccessMode.Mode.MULTI_NODE_MULTI_WRITER);

    assertThatThrownBy(() -> VolumeParameters.ofClass(Map.of("filesystem", "ml/data"), "ml"))
        .hasMessageContaining("did you mean 'fileSystem'?");
    assertThatThrownBy(
            () -> VolumeParameters.ofClass(Map.of("fileSystem", "ml/..", "path", "/"), "ml"))
        .hasMessageContaining("NAMESPACE/NAME");
    assertThatThrownBy(() -> with("path", "/a/../b").path())
        .hasMessageContaining("may not hold ..");
    assertThatThrownBy(() -> with("directory", "/other"))
        .hasMessageContaining("no parameter 'directory'");
    assertThatThrownBy(() -> with("path", "/", "pathPattern", "${pv.name}"))
        .hasMessageContaining("either");
    assertThatThrownBy(() -> volume.mountOptions(readOnlyMany("cache-dir=/etc"), false, ""))
        .hasMessageContaining("node.cacheDir");
    assertThat(volume.mountOptions(writable.build(), false, "").get(Settings.READ_ONLY)).isFalse();
    assertThat(volume.mountOptions(writable.build(), true, "").get(Settings.READ_ONLY)).isTrue();
  }

  private static VolumeParameters with(String... keysAndValues) {
    var parameters = new HashMap<>(Map.of("fileSystem", "ml/data"));
    for (int i = 0; i < keysAndValues.length; i += 2) {
      parameters.put(keysAndValues[i], keysAndValues[i + 1]);
    }
    return VolumeParameters.ofClass(parameters, "ml");
  }

  @Test
  void aClaimSuppliesNamesAndNeverAPath() {
    ObjectMeta claim =
        new ObjectMetaBuilder()
            .withNamespace("team")
            .withName("runs")
            .addToLabels("a.io/b", "$1")
            .addToAnnotations(Map.of("up", "..", "deep", "a/b", "dot", "."))
            .build();
    Function<String, List<String>> resolve =
        pattern -> with("pathPattern", pattern).pathPattern().resolve("pvc-1", claim);

    assertThat(
            resolve.apply(
                "/claims//${.PVC.namespace}/${pvc.name}-${ pv.name }/${.pvc.labels.a.io/b}"))
        .containsExactly("claims", "team", "runs-pvc-1", "$1");
    for (String key : List.of("up", "deep", "absent")) {
      assertThatThrownBy(() -> resolve.apply("a/${pvc.annotations." + key + "}"))
          .hasMessageContaining("to be the name of a directory");
    }
    assertThatThrownBy(() -> resolve.apply("../${pv.name}"))
        .hasMessageContaining("may not hold ..");
    assertThatThrownBy(() -> resolve.apply("fixed")).hasMessageContaining("must be made with");
    assertThatThrownBy(() -> resolve.apply("${pvc.nmae}"))
        .hasMessageContaining("did you mean 'pvc.name'?");
    assertThat(VolumeId.parse("v1/ml/../1/" + VolumeId.ownerTagFor("x"), _ -> List.of())).isEmpty();
  }

  @Test
  void anIdNeverExceeds128BytesAndKeepsTheReleasedFormWhereThatFits() {
    String tag = VolumeId.ownerTagFor("x");
    var longest = new VolumeId("n".repeat(63), "f".repeat(253), 999_999_999_999_999_999L, tag);

    assertThat(new VolumeId("ml", "data", 7, tag).encode()).isEqualTo("v1/ml/data/7/" + tag);
    assertThat(longest.encode()).hasSizeLessThanOrEqualTo(128);
    assertThat(VolumeId.inodeOf(longest.encode())).contains(longest.inode());
    assertThat(VolumeId.parse(longest.encode(), _ -> List.of("data", longest.fileSystem())))
        .contains(longest);
    assertThatThrownBy(() -> VolumeId.parse(longest.encode(), _ -> List.of("data")))
        .hasMessageContaining("FileSystem is no longer in the namespace");
  }

  @Test
  void aNodesZoneChoosesItsGroup() {
    VolumeParameters volume = with("cacheGroup", "any", "cacheGroupByZone", "a=east, b: west\r\n");
    UnaryOperator<String> groupIn =
        zone -> volume.mountOptions(readOnlyMany(), false, zone).get(GroupSettings.NAME);

    assertThat(Stream.of("a", "b", "c", "").map(groupIn))
        .containsExactly("east", "west", "any", "any");
    assertThatThrownBy(() -> with("cacheGroupByZone", "a=x, a=y").cacheGroups())
        .hasMessageContaining("each zone once");
  }

  @Test
  void aMountPodRequestsNoResourcesByDefaultAndNeedsEnoughMemoryForItsOptions() {
    Installation installation =
        Installation.parse(
            """
            {"namespace": "larder", "namespaces": [], "pods": {"image": "larder:test", "pullPolicy": "Never", "freeSpaceRatio": "0.2", "pullSecrets": []},
             "node": {"cacheDir": "/cache", "cacheDisks": ["/nvme"]}, "mountPods": {"resources": {"limits": {"memory": "4Gi"}}, "env": []}, "consent": {"ambientCredentials": [], "directoryStores": {}}}\
            """);
    BiConsumer<VolumeParameters, String> check =
        (volume, option) ->
            volume
                .mountPod()
                .check(installation, volume.mountOptions(readOnlyMany(option), false, ""));

    ResourceRequirements resources =
        with("mountCpuLimit", "2")
            .mountPod()
            .resources(installation, Options.NONE.with(Settings.MEMORY_LIMIT, "8G"));
    assertThat(resources.getRequests())
        .isEqualTo(Map.of("cpu", new Quantity("0"), "memory", new Quantity("0")));
    assertThat(resources.getLimits())
        .isEqualTo(Map.of("cpu", new Quantity("2"), "memory", new Quantity("8Gi")));
    check.accept(with("cacheHostPaths", "/nvme/, /cache"), "writeback");
    assertThatThrownBy(() -> check.accept(with(), "buffer-size=5G"))
        .hasMessageContainingAll("5.0 GiB", "4.0 GiB");
    assertThatThrownBy(() -> check.accept(with("mountMemoryLimit", "500"), ""))
        .hasMessageContaining("such as 4Gi");
    assertThatThrownBy(() -> check.accept(with("mountMemoryRequest", "5Gi"), ""))
        .hasMessageContaining("above its limit");
    assertThatThrownBy(() -> check.accept(with("cacheHostPaths", "/nvme/../etc"), ""))
        .hasMessageContaining("node.cacheDisks");
    assertThatThrownBy(() -> check.accept(with("cacheDisk", "claim"), "writeback"))
        .hasMessageContaining("needs cacheDisk: hostPath");
    assertThatThrownBy(() -> check.accept(with("profile", "fast"), ""))
        .hasMessageContaining("is not training");
  }
}
