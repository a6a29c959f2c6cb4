package io.larder.csi.cgroup;

import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;

/** A directory tree with the cgroups that a kubelet would make, and the files for their weights. */
final class TestCgroups {
  /** A cgroup version, a cgroup driver, and the kubelet's root in that driver's terms. */
  enum Layout {
    V1_CGROUPFS("cpu/kubepods"),
    V1_SYSTEMD("cpu,cpuacct/kubepods.slice"),
    V2_SYSTEMD("kubepods.slice"),
    V2_KIND("kubelet.slice/kubelet-kubepods.slice"),
    V2_CUSTOM_ROOT("podruntime/custom/kubepods");

    final String root;

    Layout(String root) {
      this.root = root;
    }
  }

  final Path mount = Machine.scratch("cgroups");
  private final Path root;
  private final boolean isV2;
  private final Map<String, Path> directories = new HashMap<>();

  TestCgroups(Layout layout) throws IOException {
    isV2 = layout.name().startsWith("V2");
    root = Files.createDirectories(mount.resolve(layout.root));
    Files.createDirectories(mount.resolve("system.slice/containerd.service"));
    if (isV2) {
      Files.createFile(mount.resolve("cgroup.controllers"));
    }
    create("burstable", root, "burstable", 0);
    create("besteffort", root, "besteffort", 0);
  }

  /** Adds a pod of this QoS class, or a Guaranteed one for an empty string. */
  void addPod(String uid, String qosClass, int requestMillis) throws IOException {
    create(uid, directories.getOrDefault(qosClass, root), "pod" + uid, requestMillis);
  }

  private void create(String key, Path parent, String name, int millis) throws IOException {
    String above = parent.getFileName().toString();
    Path directory =
        parent.resolve(
            above.endsWith(".slice")
                ? above.replace(".slice", "-" + name.replace('-', '_') + ".slice")
                : name);
    directories.put(key, Files.createDirectory(directory));
    request(key, millis);
  }

  void remove(String uid) throws IOException {
    Files.delete(file(uid));
    Files.delete(directories.get(uid));
  }

  /** Sets the weight of a pod or a QoS class as the kubelet does. */
  void request(String key, int millis) throws IOException {
    Files.writeString(file(key), valueFor(millis) + "\n");
  }

  long valueFor(int millis) {
    long shares = Math.max(2, millis * 1024L / 1000);
    return isV2 ? 1 + (shares - 2) * 9999 / 262_142 : shares;
  }

  long valueOf(String key) throws IOException {
    return Long.parseLong(Files.readString(file(key)).strip());
  }

  Path file(String key) {
    return directories.get(key).resolve(isV2 ? "cpu.weight" : "cpu.shares");
  }
}
