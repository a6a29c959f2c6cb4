package io.larder.csi.node;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.TextFiles;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The file {@code workloads.json}, which lists the bind mounts of one mount. Whether the mount is
 * in use is decided by the kernel's table alone. This list only addresses events and recognises
 * repeated calls, so a damaged one counts as empty.
 */
record BindRecords(Mounter mounter, MountDirectory directory) {
  private static final int VERSION = 1;

  /**
   * One bind mount. The components are a format. The first release wrote only the pod, and reads
   * the file as an array, which is why the version is in each entry.
   */
  private record Entry(
      int version,
      String namespace,
      String name,
      String uid,
      @Nullable String target,
      @Nullable String arguments) {
    boolean describes(MountTable.Entry bind) {
      return target == null
          ? bind.mountPoint().contains("/" + uid + "/")
          : bind.mountPoint().equals(target);
    }
  }

  /** The pods into which the FUSE mount is bind-mounted. */
  List<Workload> workloads() {
    MountTable table = mounter.table();
    Set<String> device =
        directory.mounted(table).map(mount -> Set.of(mount.device())).orElse(Set.of());
    return entriesOn(device, table).stream()
        .filter(entry -> !entry.name().isEmpty())
        .map(entry -> new Workload(entry.namespace(), entry.name(), entry.uid()))
        .distinct()
        .toList();
  }

  /** The {@link PublishTarget#arguments} with which the target was published, if they are known. */
  Optional<String> argumentsAt(Path target) {
    String path = mounter.canonical(target).toString();
    return read().stream()
        .filter(entry -> path.equals(entry.target()))
        .findFirst()
        .map(Entry::arguments);
  }

  /** Adds a bind mount, and forgets those that have gone. Calls must not overlap. */
  void add(Workload pod, PublishTarget published) throws IOException {
    String target = mounter.canonical(published.target()).toString();
    MountTable table = mounter.table();
    var entries = new ArrayList<>(entriesOn(directory.devices(table), table));
    entries.removeIf(entry -> target.equals(entry.target()));
    entries.add(
        new Entry(VERSION, pod.namespace(), pod.name(), pod.uid(), target, published.arguments()));
    MountDirectory.writeRecord(directory.workloadsFile(), entries);
  }

  private List<Entry> entriesOn(Set<String> devices, MountTable table) {
    List<MountTable.Entry> binds =
        table.entries().stream().filter(entry -> devices.contains(entry.device())).toList();
    return read().stream().filter(entry -> binds.stream().anyMatch(entry::describes)).toList();
  }

  private List<Entry> read() {
    try {
      return Stream.of(
              Json.read(TextFiles.read(directory.workloadsFile()), Entry[].class, "a mount's pods"))
          .filter(entry -> entry != null && entry.name() != null)
          .toList();
    } catch (LarderException e) {
      return List.of();
    }
  }
}
