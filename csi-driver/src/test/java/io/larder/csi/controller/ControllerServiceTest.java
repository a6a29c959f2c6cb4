package io.larder.csi.controller;

import static io.larder.csi.InProcessDriver.outcome;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.larder.crds.CacheGroup;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.csi.InProcessDriver;
import io.larder.csi.node.Mounter;
import io.larder.csi.node.TestNode;
import io.larder.csi.v1.CapacityRange;
import io.larder.csi.v1.ControllerGetCapabilitiesRequest;
import io.larder.csi.v1.CreateVolumeRequest;
import io.larder.csi.v1.GetPluginCapabilitiesRequest;
import io.larder.csi.v1.GetPluginInfoRequest;
import io.larder.csi.v1.IdentityGrpc;
import io.larder.csi.v1.NodeGetVolumeStatsRequest;
import io.larder.csi.v1.ProbeRequest;
import io.larder.csi.v1.ValidateVolumeCapabilitiesRequest;
import io.larder.csi.v1.Volume;
import io.larder.csi.v1.VolumeContentSource;
import io.larder.csi.v1.VolumeUsage;
import io.larder.csi.volume.VolumeId;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.junit.jupiter.api.Test;

/** Tests provisioning against a real Redis, and checks the results with the JuiceFS client. */
class ControllerServiceTest extends ControllerFixture {
  @Test
  void theDriverReportsItsIdentityAndCountsItsCalls() {
    var identity = IdentityGrpc.newBlockingStub(driver.channel);

    List<String> requests =
        api.requestsDuring(
            () ->
                assertThat(identity.probe(ProbeRequest.getDefaultInstance()).getReady().getValue())
                    .isTrue());

    assertThat(requests).isEmpty();
    assertThat(identity.getPluginInfo(GetPluginInfoRequest.getDefaultInstance()).getName())
        .isEqualTo("csi.larder.io");
    assertThat(
            identity
                .getPluginCapabilities(GetPluginCapabilitiesRequest.getDefaultInstance())
                .toString())
        .contains("CONTROLLER_SERVICE", "ONLINE");
    assertThat(
            controller
                .controllerGetCapabilities(ControllerGetCapabilitiesRequest.getDefaultInstance())
                .getCapabilitiesList())
        .map(capability -> capability.getRpc().getType().name())
        .containsExactly(
            "CREATE_DELETE_VOLUME", "CREATE_DELETE_SNAPSHOT", "CLONE_VOLUME", "EXPAND_VOLUME");
    assertThat(delete("")).isEqualTo("INVALID_ARGUMENT: volume_id is missing");
    assertThat(driver.metrics.render())
        .containsPattern("larder_csi_calls_total.*INVALID_ARGUMENT.* 1.0");
  }

  @Test
  void aClaimGetsOneDirectoryByItsPatternHoweverOftenItIsAskedFor() {
    api.create(PersistentVolumeClaim.class, "work", "spec: {}");
    var request =
        claim("work", 8 * MIB, "no-syslog")
            .putParameters("pathPattern", "${.pvc.namespace}/${.pvc.name}");

    Volume created = create(request);

    assertThat(create(request)).isEqualTo(created);
    assertThat(created.getCapacityBytes()).isEqualTo(8 * MIB);
    assertThat(created.getVolumeContextMap())
        .containsEntry("directory", "/ml/work")
        .doesNotContainKey("pathPattern");
    assertThat(api.events("work").getFirst()).contains("have no effect in Larder: no-syslog");
    assertThat(
            refusal(
                request
                    .clone()
                    .setCapacityRange(CapacityRange.newBuilder().setRequiredBytes(9 * MIB))))
        .isEqualTo("ALREADY_EXISTS: the volume exists with a size of 8.0 MiB");
    assertThat(refusal(request.clone().setName("a-later-claim")))
        .startsWith("ALREADY_EXISTS: '/ml/work' exists, and was not made for this claim");
    try (Mount volume = juicefs()) {
      assertThat(run(volume, "ls -A ml; stat -c '%i %a' ml/work"))
          .isEqualTo("work\n" + created.getVolumeContextOrThrow("inode") + " 777");
    }
  }

  /**
   * Another tool's load lowers the inode counter, so a new claim can get both the inode and the
   * path of a lost one.
   */
  @Test
  void aLostClaimNeitherMountsNorDeletesTheDirectoryThatHasTakenItsPlace() {
    Volume created = create(claim("work", MIB));
    String lostId =
        created.getVolumeId().replaceFirst("[0-9a-f]{24}$", VolumeId.ownerTagFor("lost"));
    try (var node = new TestNode()) {
      node.api.secret("data", Map.of("metaurl", metaUrl));
      var directory =
          new Mounter.Stat(Long.parseLong(created.getVolumeContextOrThrow("inode")), 0, 040777);
      node.kernel.directories.put("work", directory);
      node.publishWithServer(node.request("top"));
      Function<String, String> publish =
          id ->
              InProcessDriver.outcome(
                  () ->
                      node.stub()
                          .nodePublishVolume(
                              node.request("a")
                                  .setVolumeId(id)
                                  .putAllVolumeContext(created.getVolumeContextMap())
                                  .build()));

      assertThat(publish.apply(lostId))
          .startsWith("FAILED_PRECONDITION: '/work' is no longer the directory")
          .contains("newer than the backup");
      assertThat(delete(lostId)).isEqualTo("OK");

      node.kernel.directories.clear();
      assertThat(publish.apply(created.getVolumeId()))
          .endsWith("has been moved away from '/work'; move it back");
      node.kernel.directories.put("work", directory);
      assertThat(publish.apply(created.getVolumeId())).isEqualTo("OK");

      RedisServer.call(metaUrl, "FLUSHDB");
      assertThat(
              InProcessDriver.outcome(
                  () ->
                      node.stub()
                          .nodePublishVolume(
                              node.request("b")
                                  .setVolumeId(lostId)
                                  .putAllVolumeContext(created.getVolumeContextMap())
                                  .build())))
          .contains("Redis has lost the volume")
          .doesNotContain("delete the claim");
    }
  }

  @Test
  void aClaimsSizeIsAQuotaThatGrowsAndNeverShrinksAndTheNodeReportsIt() {
    Volume created = create(claim("work", 8 * MIB));
    String id = created.getVolumeId();
    try (var node = new TestNode()) {
      node.api.secret("data", Map.of("metaurl", metaUrl));
      node.kernel.directories.put(
          "work",
          new Mounter.Stat(Long.parseLong(created.getVolumeContextOrThrow("inode")), 0, 040777));
      node.publishWithServer(node.request("a").putAllVolumeContext(created.getVolumeContextMap()));
      var stats =
          NodeGetVolumeStatsRequest.newBuilder()
              .setVolumeId(id)
              .setVolumePath(node.target("a").toString());
      assertThat(node.stub().nodeGetVolumeStats(stats.build()).getUsage(0).getTotal())
          .isEqualTo(8 * MIB);

      assertThat(List.of(expand(id, 64 * MIB), expand(id, 64 * MIB), expand(id, MIB)))
          .containsOnly(64 * MIB);
      create(claim("other", MIB));
      try (Mount volume = juicefs()) {
        run(volume, "head -c 12M /dev/zero >work/large; echo theirs >other/file");
      }

      VolumeUsage bytes = node.stub().nodeGetVolumeStats(stats.build()).getUsage(0);
      assertThat(List.of(bytes.getTotal(), bytes.getUsed(), bytes.getAvailable()))
          .containsExactly(64 * MIB, 12 * MIB, 52 * MIB);
      assertThat(
              outcome(
                  () ->
                      node.stub()
                          .nodeGetVolumeStats(
                              stats.setVolumePath(node.target("b").toString()).build())))
          .startsWith("NOT_FOUND");
    }
  }

  @Test
  void aCloneCopiesNoDataAndADeletionRemovesOnlyItsOwnDirectory() throws IOException {
    String source = create(claim("source", 64 * MIB)).getVolumeId();
    try (Mount volume = juicefs()) {
      String sum =
          run(volume, "cd source; mkdir d; head -c 3M /dev/urandom >d/large; sha256sum d/large");
      long objects = objects();

      assertThat(refusal(cloneOf(source, "small", MIB)))
          .startsWith("OUT_OF_RANGE: the source holds more");
      Volume clone = create(cloneOf(source, "clone", 64 * MIB));
      assertThat(create(cloneOf(source, "clone", 64 * MIB))).isEqualTo(clone);
      assertThat(objects()).isEqualTo(objects);
      assertThat(List.of(delete(source), delete(source))).containsOnly("OK");

      assertThat(run(volume, "ls -d * .larder* 2>/dev/null || true; cd clone; sha256sum d/large"))
          .isEqualTo("clone\n" + sum);
      assertThat(refusal(cloneOf(source, "late", 64 * MIB))).startsWith("NOT_FOUND");
      assertThat(outcome(() -> expand(source, 128 * MIB))).startsWith("NOT_FOUND");
      assertThat(delete(clone.getVolumeId())).isEqualTo("OK");
      assertThat(objects()).isZero();
    }
  }

  @Test
  void aClassWithAPathPublishesItAndDeletingItsVolumeChangesNoData() {
    String directory = create(claim("shown", MIB)).getVolumeId();
    Volume view = create(claim("view", MIB).putParameters("path", "shown/"));
    api.create(
        PersistentVolume.class,
        "view",
        "spec: {csi: {driver: csi.larder.io, volumeHandle: view, volumeAttributes: {fileSystem:"
            + " ml/data, path: /shown}}}");
    var validation =
        ValidateVolumeCapabilitiesRequest.newBuilder()
            .setVolumeId(directory)
            .addVolumeCapabilities(InProcessDriver.writable());

    assertThat(view.getVolumeContextMap())
        .isEqualTo(Map.of("fileSystem", "ml/data", "path", "/shown"));
    assertThat(expand(view.getVolumeId(), 2 * MIB)).isEqualTo(2 * MIB);
    assertThat(refusal(cloneOf(view.getVolumeId(), "copy", MIB))).isEqualTo("OK");
    assertThat(delete(view.getVolumeId())).isEqualTo("OK");
    assertThat(delete(directory.replaceFirst("[^/]+$", VolumeId.ownerTagFor("another"))))
        .isEqualTo("OK");

    assertThat(controller.validateVolumeCapabilities(validation.build()).hasConfirmed()).isTrue();
    assertThat(
            outcome(
                () ->
                    controller.validateVolumeCapabilities(
                        validation.setVolumeId("absent").build())))
        .startsWith("NOT_FOUND");
  }

  @Test
  void aClaimThatCannotWorkIsRefusedWithTheReason() {
    api.create(CacheGroup.class, "foreign", "spec: {fileSystem: other, cache: {size: 1Gi}}");
    api.create(
        FileSystem.class,
        "bucket",
        "spec: {type: Bucket, bucket: {url: 's3://sets', endpoint: '" + api.url() + "'}}");
    api.create(FileSystem.class, "new", "spec: {secretRef: {name: data}}");
    api.create(FileSystem.class, "swapped", "spec: {secretRef: {name: data}, uuid: another}");
    api.create(FileSystem.class, "frozen", "spec: {secretRef: {name: data}, readOnly: true}");
    var sourceless = claim("a", MIB);
    sourceless.setVolumeContentSource(VolumeContentSource.getDefaultInstance());
    var block = claim("a", MIB);
    block.getVolumeCapabilitiesBuilder(0).getBlockBuilder();

    assertThat(refusal(claim("", MIB))).isEqualTo("INVALID_ARGUMENT: name is missing");
    assertThat(refusal(claim("a", -1))).startsWith("INVALID_ARGUMENT: capacity_range");
    assertThat(refusal(claim("a", MIB, "cahce-size=1"))).contains("did you mean 'cache-size'?");
    assertThat(refusal(sourceless)).contains("names no volume and no snapshot");
    assertThat(refusal(block)).contains("only volumeMode Filesystem");
    assertThat(refusal(claim("a", MIB).putParameters("cacheGroup", "absent")))
        .endsWith("there is no CacheGroup ml/absent");
    assertThat(refusal(claim("a", MIB).putParameters("cacheGroup", "foreign")))
        .contains("caches another FileSystem");
    assertThat(refusal(cloneOf("v1/ml/other/2/" + VolumeId.ownerTagFor("b"), "a", MIB)))
        .contains("cloned only within its FileSystem");
    Map.of(
            "elsewhere/data", "is not in the chart's value namespaces",
            "bucket", "the class needs the parameter 'path'",
            "new", "is not ready yet",
            "swapped", "Redis holds another volume",
            "frozen", "is readOnly")
        .forEach(
            (name, reason) ->
                assertThat(refusal(claim("a", MIB).putParameters("fileSystem", name)))
                    .contains(reason));
    assertThat(RedisServer.call(metaUrl, "HLEN", "d1")).as("entries at the top").isEqualTo("0");
  }

  @Test
  void anotherNamespaceMayClaimOnlyOnceItIsAllowed() {
    var request = claim("a", MIB).putParameters("csi.storage.k8s.io/pvc/namespace", "default");
    assertThat(refusal(request))
        .isEqualTo(
            "PERMISSION_DENIED: the FileSystem ml/data does not list 'default' in"
                + " allowedNamespaces or in its grants");

    api.patch(FileSystem.class, "data", "spec: {allowedNamespaces: [default]}");

    assertThat(refusal(request)).isEqualTo("OK");
  }

  @Test
  void aGrantLimitsWhatANamespaceMayClaimAndClone() {
    api.patch(
        FileSystem.class,
        "data",
        "spec: {grants: [{namespaces: [vision], read: [/sets], write:"
            + " ['/scratch/${namespace}']}]}");
    Function<String, CreateVolumeRequest.Builder> tenant =
        name -> claim(name, MIB).putParameters("csi.storage.k8s.io/pvc/namespace", "vision");
    var reader = tenant.apply("reader").putParameters("path", "/sets/a");
    String denied =
        "PERMISSION_DENIED: the grants of the FileSystem ml/data do not let the namespace 'vision'"
            + " ";

    assertThat(refusal(reader))
        .isEqualTo(
            denied
                + "write /sets/a; it may write /scratch/vision. To read it, give the claim the"
                + " access mode ReadOnlyMany");
    assertThat(refusal(tenant.apply("top"))).startsWith(denied + "write /top;");
    assertThat(
            refusal(
                tenant.apply("other").putParameters("pathPattern", "scratch/speech/${pv.name}")))
        .startsWith(denied + "write /scratch/speech/other;");
    assertThat(refusal(tenant.apply("sealed").putParameters("dataset", "v1")))
        .isEqualTo(denied + "read the Dataset 'v1'");
    assertThat(RedisServer.call(metaUrl, "HLEN", "d1")).as("entries at the top").isEqualTo("0");

    reader.setVolumeCapabilities(0, InProcessDriver.writable("ro"));
    assertThat(refusal(reader)).isEqualTo("OK");
    var own = tenant.apply("own").putParameters("pathPattern", "scratch/vision/${pv.name}");
    assertThat(refusal(own)).isEqualTo("OK");

    // The tenant's claim was bound while the owner still shared its path.
    api.create(
        PersistentVolume.class,
        "withdrawn",
        "spec: {csi: {driver: csi.larder.io, volumeHandle: withdrawn, volumeAttributes:"
            + " {fileSystem: ml/data, path: /secret}}}");
    own.setName("copy").getVolumeContentSourceBuilder().getVolumeBuilder().setVolumeId("withdrawn");
    assertThat(refusal(own))
        .startsWith(denied + "read /secret; it may read /sets, /scratch/vision");
  }

  @Test
  void aClaimOfADatasetWaitsForItAndCannotReachAnythingElse() {
    var request = claim("reader", MIB).putParameters("dataset", "v1");
    assertThat(refusal(request)).isEqualTo("FAILED_PRECONDITION: there is no Dataset ml/v1");
    api.create(
        Dataset.class,
        "v1",
        "metadata: {finalizers: [larder.io/in-use]}, spec: {fileSystem: data, path: /a}");
    assertThat(refusal(request)).isEqualTo("FAILED_PRECONDITION: the Dataset ml/v1 is not ready");
    api.patchStatus(
        Dataset.class, "v1", "image: /image, conditions: [{type: Ready, status: 'True'}]");
    assertThat(create(request).getVolumeContextMap())
        .isEqualTo(Map.of("fileSystem", "ml/data", "dataset", "v1", "path", "/"));

    assertThat(refusal(claim("a", MIB, "sealed=/image"))).contains("may not set sealed");
    assertThat(refusal(claim("b", MIB).putParameters("dataset", "other/v1")))
        .contains("in the FileSystem's namespace");
    assertThat(refusal(claim("c", MIB).putParameters("pathPattern", ".larder-images/${pv.name}")))
        .contains("holds the images of Datasets");
    api.create(
        PersistentVolume.class,
        "reader",
        "spec: {csi: {driver: csi.larder.io, volumeHandle: reader, volumeAttributes: {fileSystem:"
            + " ml/data, dataset: v1, path: /}}}");
    assertThat(refusal(cloneOf("reader", "copy", MIB))).contains("cannot be cloned");

    api.delete(Dataset.class, "v1");
    assertThat(refusal(request)).endsWith("the Dataset ml/v1 is being deleted");
  }
}
