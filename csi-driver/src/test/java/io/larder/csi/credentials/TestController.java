package io.larder.csi.credentials;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.coordination.v1.Lease;
import io.larder.csi.volume.ResourceLookup;
import io.larder.mockapi.MockApiServer;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** The credential service on loopback, with a manual clock of its own. */
public final class TestController implements AutoCloseable {
  public static final String PLUGINS = "system:serviceaccount:larder:" + Protocol.ACCOUNT;

  public final ManualEnvironment clock = new ManualEnvironment();
  final ResourceLookup resources;
  private final MockApiServer api;
  private final Path scratch = Machine.scratch("controller");
  private final Map<String, CredentialServer> replicas = new HashMap<>();

  public TestController(MockApiServer api) {
    this.api = api;
    this.resources =
        new ResourceLookup(api.client(), MockApiServer.installation("larder:1", scratch));
  }

  public void start(String pod) {
    var address = new InetSocketAddress(InetAddress.getLoopbackAddress().getHostAddress(), 0);
    replicas.put(
        pod,
        new CredentialServer(
            clock, resources, new CredentialServer.OwnPod(pod, "uid-" + pod, address)));
  }

  /** The replica's Lease stays, as when its node has died. */
  public void stop(String pod) {
    replicas.remove(pod).close();
  }

  public Path tokenOf(String node) {
    return fileWith(PLUGINS + "," + Protocol.AUDIENCE + "," + node);
  }

  Path fileWith(String token) {
    try {
      return Files.writeString(Files.createTempFile(scratch, "token", ""), token);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Puts a pod on a node, with a bound claim of the same name on a FileSystem. */
  public void schedule(String pod, String node, String fileSystem, String accessMode) {
    String[] names = pod.split("/", -1);
    api.create(
        PersistentVolume.class,
        names[1],
        ("spec: {accessModes: [%s], claimRef: {namespace: %s, name: %s}, csi: {driver:"
                + " csi.larder.io, volumeAttributes: {fileSystem: %s}}}")
            .formatted(accessMode, names[0], names[1], fileSystem));
    api.create(PersistentVolumeClaim.class, pod, "spec: {volumeName: " + names[1] + "}");
    api.create(
        Pod.class,
        pod,
        "spec: {nodeName: %s, volumes: [{name: data, persistentVolumeClaim: {claimName: %s}}]}"
            .formatted(node, names[1]));
  }

  /** The upload permits, each as "NODE NAMESPACE/NAME". */
  public List<String> permits() {
    return api.list(Lease.class).stream()
        .filter(lease -> lease.getMetadata().getName().startsWith("larder-upload-"))
        .map(lease -> lease.getMetadata().getAnnotations())
        .map(its -> its.get("larder.io/node") + " " + its.get("larder.io/file-system"))
        .toList();
  }

  @Override
  public void close() {
    replicas.values().forEach(CredentialServer::close);
    clock.close();
  }
}
