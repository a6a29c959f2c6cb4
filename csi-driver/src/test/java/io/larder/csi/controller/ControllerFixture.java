package io.larder.csi.controller;

import static io.larder.csi.InProcessDriver.outcome;

import io.larder.base.concurrent.Environment;
import io.larder.config.Units;
import io.larder.crds.FileSystem;
import io.larder.csi.InProcessDriver;
import io.larder.csi.v1.CapacityRange;
import io.larder.csi.v1.ControllerExpandVolumeRequest;
import io.larder.csi.v1.ControllerGrpc;
import io.larder.csi.v1.CreateVolumeRequest;
import io.larder.csi.v1.DeleteVolumeRequest;
import io.larder.csi.v1.Volume;
import io.larder.csi.volume.ResourceLookup;
import io.larder.mockapi.MockApiServer;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;

/** A controller in this process, with the FileSystem ml/data on a real Redis and a directory. */
abstract class ControllerFixture {
  static final long MIB = Units.MIB;

  final Path scratch = Machine.scratch("controller");
  final String metaUrl = RedisServer.shared().newDatabase();
  @AutoClose final MockApiServer api = new MockApiServer(Environment.SYSTEM::now);

  @AutoClose
  final InProcessDriver driver =
      new InProcessDriver(
          Environment.SYSTEM,
          new ControllerService(
              Environment.SYSTEM,
              new ResourceLookup(
                  api.client(), MockApiServer.installation("larder:1", scratch, "ml"))));

  final ControllerGrpc.ControllerBlockingStub controller =
      ControllerGrpc.newBlockingStub(driver.channel);

  ControllerFixture() {
    TestVolume.juicefs(
            "format",
            "--storage=file",
            "--bucket=" + scratch + "/blocks",
            "--trash-days=0",
            metaUrl,
            "data")
        .output();
    api.fileSystem("data", Map.of("metaurl", metaUrl));
    String uuid =
        RedisServer.call(metaUrl, "GET", "setting")
            .replaceFirst("(?s).*\"UUID\": \"([^\"]+).*", "$1");
    api.patchStatus(FileSystem.class, "data", "uuid: '" + uuid + "', conditions: []");
  }

  static CreateVolumeRequest.Builder claim(String name, long bytes, String... mountOptions) {
    return CreateVolumeRequest.newBuilder()
        .setName(name)
        .setCapacityRange(CapacityRange.newBuilder().setRequiredBytes(bytes))
        .addVolumeCapabilities(InProcessDriver.writable(mountOptions))
        .putParameters("fileSystem", "ml/data")
        .putParameters("csi.storage.k8s.io/pvc/namespace", "ml")
        .putParameters("csi.storage.k8s.io/pvc/name", name);
  }

  static CreateVolumeRequest.Builder cloneOf(String sourceId, String name, long bytes) {
    var request = claim(name, bytes);
    request.getVolumeContentSourceBuilder().getVolumeBuilder().setVolumeId(sourceId);
    return request;
  }

  Volume create(CreateVolumeRequest.Builder request) {
    return controller.createVolume(request.build()).getVolume();
  }

  String refusal(CreateVolumeRequest.Builder request) {
    return outcome(() -> create(request));
  }

  long expand(String id, long bytes) {
    return controller
        .controllerExpandVolume(
            ControllerExpandVolumeRequest.newBuilder()
                .setVolumeId(id)
                .setCapacityRange(CapacityRange.newBuilder().setRequiredBytes(bytes))
                .build())
        .getCapacityBytes();
  }

  String delete(String id) {
    return outcome(
        () -> controller.deleteVolume(DeleteVolumeRequest.newBuilder().setVolumeId(id).build()));
  }

  Mount juicefs() {
    return new TestVolume(metaUrl, null, "", Map.of())
        .mountJuiceFs(
            "--cache-size=0",
            "--no-bgjob",
            "--backup-meta=0",
            "--attr-cache=0",
            "--entry-cache=0",
            "--dir-entry-cache=0");
  }

  static String run(Mount mount, String script) {
    return Command.script(script).in(mount.root()).output();
  }

  long objects() throws IOException {
    try (Stream<Path> files = Files.walk(scratch.resolve("blocks/data/chunks"))) {
      return files.filter(Files::isRegularFile).count();
    }
  }
}
