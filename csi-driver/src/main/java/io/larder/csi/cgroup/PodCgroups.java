package io.larder.csi.cgroup;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The cgroups that the kubelet has made for the node's pods. Those of Guaranteed pods lie in the
 * kubelet's root, beside one cgroup for all Burstable pods and one for all BestEffort pods.
 *
 * <p>That root depends on the cgroup driver, on {@code --cgroup-root}, and on whether the node is
 * itself a container. So it is found by searching for the plugin's own pod. The search does not use
 * {@code /proc/self/cgroup}, which says nothing in a private cgroup namespace.
 */
public final class PodCgroups {
  /** The names under which cgroup v1's CPU controller is mounted. */
  private static final List<String> V1_MOUNTS = List.of("cpu,cpuacct", "cpuacct,cpu", "cpu");

  private static final int MAX_DEPTH = 10;

  /** Matches {@code podUID} of the cgroupfs driver, and {@code …-podUID.slice} of systemd's. */
  private static final Pattern POD =
      Pattern.compile("pod([-0-9a-f]{32,})|.+-pod([_0-9a-f]{32,})\\.slice");

  private static final Pattern QOS_CLASS =
      Pattern.compile("(?:.+-)?(burstable|besteffort)(?:\\.slice)?");

  private final Path root;
  private final boolean isV2;

  private PodCgroups(Path root, boolean isV2) {
    this.root = root;
    this.isV2 = isV2;
  }

  /**
   * Returns empty if the plugin's pod has no cgroup there, as with {@code --cgroups-per-qos=false}.
   *
   * @param mount where the plugin sees the node's {@code /sys/fs/cgroup}
   */
  public static Optional<PodCgroups> find(Path mount, String pluginUid) {
    boolean isV2 = Files.exists(mount.resolve("cgroup.controllers"));
    List<Path> level = isV2 ? List.of(mount) : V1_MOUNTS.stream().map(mount::resolve).toList();
    for (int depth = 0; depth < MAX_DEPTH; depth++) {
      for (Path directory : level) {
        if (podUid(directory).equals(Optional.of(pluginUid))) {
          Path parent = requireNonNull(directory.getParent());
          return Optional.of(
              new PodCgroups(
                  qosClass(parent).isPresent() ? requireNonNull(parent.getParent()) : parent,
                  isV2));
        }
      }
      level =
          level.stream()
              .filter(directory -> podUid(directory).isEmpty())
              .flatMap(PodCgroups::entries)
              .filter(Files::isDirectory)
              .toList();
    }
    return Optional.empty();
  }

  /**
   * The UIDs of the pods that a thread runs in. There are several if the node is itself a pod. In a
   * private cgroup namespace the paths are relative, but those of other pods still name them.
   *
   * @param cgroups the content of {@code /proc/THREAD/cgroup}
   */
  public static Set<String> podsIn(String cgroups) {
    return cgroups
        .lines()
        .flatMap(line -> Stream.of(line.split("[/:]", -1)))
        .filter(name -> name.contains("pod"))
        .distinct()
        .flatMap(name -> podUid(name).stream())
        .collect(Collectors.toSet());
  }

  /** The number of pods that the kubelet has admitted, and that have not ended. */
  public int count() {
    return pods().size();
  }

  /** The pods' cgroups by their UIDs. */
  Map<String, Cgroup> pods() {
    var pods = new HashMap<String, Cgroup>();
    entries(root)
        .flatMap(entry -> qosClass(entry).isPresent() ? entries(entry) : Stream.of(entry))
        .forEach(entry -> podUid(entry).ifPresent(uid -> pods.put(uid, new Cgroup(entry, isV2))));
    return pods;
  }

  /** The cgroup of the QoS class {@code burstable} or {@code besteffort}. */
  Optional<Cgroup> ofClass(String name) {
    return entries(root)
        .filter(entry -> qosClass(entry).equals(Optional.of(name)))
        .map(entry -> new Cgroup(entry, isV2))
        .findFirst();
  }

  private static Stream<Path> entries(Path directory) {
    return Stream.of(requireNonNullElse(directory.toFile().list(), new String[0]))
        .map(directory::resolve);
  }

  private static Optional<String> podUid(Path entry) {
    return podUid(String.valueOf(entry.getFileName()));
  }

  private static Optional<String> podUid(String cgroupName) {
    Matcher name = POD.matcher(cgroupName);
    return name.matches()
        ? Optional.of(requireNonNullElse(name.group(1), name.group(2)).replace('_', '-'))
        : Optional.empty();
  }

  private static Optional<String> qosClass(Path entry) {
    Matcher name = QOS_CLASS.matcher(String.valueOf(entry.getFileName()));
    return name.matches() ? Optional.of(name.group(1)) : Optional.empty();
  }
}
