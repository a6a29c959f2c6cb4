package io.larder.csi.node;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.TextFiles;
import io.larder.csi.volume.BoundClaim;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.NavigableSet;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The bind mounts of one mount, kept in memory and in the file {@code workloads.json}. Whether the
 * mount is in use is decided by the kernel's table alone. This list only addresses events, labels
 * metrics and recognises repeated calls, so a damaged file counts as empty.
 */
final class BindRecords {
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
      @Nullable String arguments,
      @Nullable BoundClaim claim) {
    boolean describes(MountTable.Entry bind) {
      return target == null
          ? bind.mountPoint().contains("/" + uid + "/")
          : bind.mountPoint().equals(target);
    }

    Optional<String> volumeName() {
      return Optional.ofNullable(target).flatMap(BoundClaim::volumeNameAt);
    }

    Entry with(BoundClaim found) {
      return new Entry(VERSION, namespace, name, uid, target, arguments, found);
    }
  }

  /**
   * A volume that is published to a pod.
   *
   * @param claim empty until it has been looked up
   * @param isImage whether the pod has an EROFS mount, whose reads never reach the server
   */
  record Bind(Workload pod, Optional<BoundClaim> claim, boolean isImage) {}

  private final Mounter mounter;
  private final MountDirectory directory;

  private volatile List<Entry> entries;
  private volatile List<Bind> binds = List.of();
  private volatile NavigableSet<String> volumeNames = new TreeSet<>();

  /** Reads the file. */
  BindRecords(Mounter mounter, MountDirectory directory) {
    this.mounter = mounter;
    this.directory = directory;
    this.entries = read(directory.workloadsFile());
    forgetUnmounted();
  }

  List<Bind> all() {
    return binds;
  }

  /** The pods into which the FUSE mount is bind-mounted. */
  List<Workload> workloads() {
    return binds.stream().filter(bind -> !bind.isImage()).map(Bind::pod).distinct().toList();
  }

  /** The {@link PublishTarget#arguments} with which the target was published, if they are known. */
  Optional<String> argumentsAt(Path target) {
    String path = mounter.canonical(target).toString();
    return entries.stream()
        .filter(entry -> path.equals(entry.target()))
        .findFirst()
        .map(Entry::arguments);
  }

  /** Adds a bind mount that has just been made. */
  synchronized void add(Workload pod, PublishTarget published) throws IOException {
    String target = mounter.canonical(published.target()).toString();
    var next = new ArrayList<>(entries);
    next.removeIf(entry -> target.equals(entry.target()));
    next.add(
        new Entry(
            VERSION, pod.namespace(), pod.name(), pod.uid(), target, published.arguments(), null));
    replace(next);
  }

  /** The PersistentVolumes that are published from the mount. */
  NavigableSet<String> volumeNames() {
    return volumeNames;
  }

  /** The PersistentVolumes whose claims are not known yet. */
  List<String> volumesWithoutClaim() {
    return entries.stream()
        .filter(entry -> entry.claim() == null)
        .flatMap(entry -> entry.volumeName().stream())
        .distinct()
        .toList();
  }

  synchronized void setClaim(String volumeName, BoundClaim claim) throws IOException {
    replace(
        entries.stream()
            .map(
                entry ->
                    entry.volumeName().equals(Optional.of(volumeName)) ? entry.with(claim) : entry)
            .toList());
  }

  private void replace(List<Entry> next) throws IOException {
    entries = next;
    forgetUnmounted();
    MountDirectory.writeRecord(directory.workloadsFile(), entries);
  }

  /** Drops the bind mounts that are no longer in the kernel's table. */
  synchronized void forgetUnmounted() {
    MountTable table = mounter.table();
    Set<String> devices = directory.devices(table);
    List<MountTable.Entry> mounted =
        table.entries().stream().filter(entry -> devices.contains(entry.device())).toList();
    var keptEntries = new ArrayList<Entry>();
    var keptBinds = new ArrayList<Bind>();
    for (Entry entry : entries) {
      List<MountTable.Entry> own = mounted.stream().filter(entry::describes).toList();
      if (own.isEmpty()) {
        continue;
      }
      keptEntries.add(entry);
      if (!entry.name().isEmpty()) {
        keptBinds.add(
            new Bind(
                new Workload(entry.namespace(), entry.name(), entry.uid()),
                Optional.ofNullable(entry.claim()),
                own.stream().noneMatch(MountTable.Entry::isLarder)));
      }
    }
    // The table also has those that Larder 0.1.0 has published, which recorded no targets.
    volumeNames =
        mounted.stream()
            .flatMap(bind -> BoundClaim.volumeNameAt(bind.mountPoint()).stream())
            .collect(Collectors.toCollection(TreeSet::new));
    entries = List.copyOf(keptEntries);
    binds = List.copyOf(keptBinds);
  }

  private static List<Entry> read(Path file) {
    try {
      return Stream.of(Json.read(TextFiles.read(file), Entry[].class, "a mount's pods"))
          .filter(entry -> entry != null && entry.name() != null)
          .toList();
    } catch (LarderException e) {
      return List.of();
    }
  }
}
