package io.larder.csi.node;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.csi.mountpod.MountSpec;
import io.larder.handover.FdStore;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The directory on the node that holds one mount's mount point, socket, spec and list of workloads.
 * Its name is random and never reused, and also labels the mount's pods.
 */
public record MountDirectory(Path root) {
  private static final String IMAGE_PREFIX = "image-";

  /**
   * Creates the directory for a new mount, and cache directories that the mount pod can write to.
   */
  static MountDirectory create(Mounter mounter, NodeSettings node, MountSpec spec) {
    var directory = new MountDirectory(node.mountsDirectory().resolve(Hashing.randomHex(6)));
    try {
      // With these permissions, the socket can be reached only by root, and by a pod that has
      // the socket's directory as a volume.
      Files.createDirectories(
          directory.root(),
          PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
      Files.writeString(directory.specFile(), Json.write(spec));
      Files.createDirectory(directory.mountPoint());
      for (Path writable :
          Stream.concat(
                  Stream.of(directory.socketDirectory()),
                  spec.cacheDirectories(node.installation()).stream())
              .toList()) {
        mounter.chownToMountPods(Files.createDirectories(writable));
      }
      return directory;
    } catch (IOException e) {
      directory.delete();
      throw LarderException.system("prepare a mount on the node", e);
    }
  }

  static List<MountDirectory> findAll(NodeSettings node) {
    try (Stream<Path> roots = Files.list(Files.createDirectories(node.mountsDirectory()))) {
      return roots.map(MountDirectory::new).toList();
    } catch (IOException e) {
      throw LarderException.system("list " + node.mountsDirectory(), e);
    }
  }

  String name() {
    return root.getFileName().toString();
  }

  Path specFile() {
    return root.resolve("spec.json");
  }

  Path mountPoint() {
    return root.resolve("mount");
  }

  Path socketDirectory() {
    return root.resolve("socket");
  }

  Path socket() {
    return socketDirectory().resolve(FdStore.SOCKET_NAME);
  }

  Optional<MountTable.Entry> mounted(MountTable table) {
    return table.entries().stream().filter(this::isMountPoint).findFirst();
  }

  /**
   * Compares only the end of the path, because mount propagation and symbolic links can make the
   * mount appear under several paths.
   */
  private boolean isMountPoint(MountTable.Entry entry) {
    return entry.mountPoint().endsWith("/" + name() + "/mount");
  }

  /** The mount point for one resident copy of a sealed mount's image. */
  Path imageMountPoint(String copy) {
    return root.resolve(IMAGE_PREFIX + copy);
  }

  /** The mount points that exist for images, whether or not anything is mounted there. */
  List<Path> imageMountPoints() {
    String[] names = requireNonNullElse(root.toFile().list(), new String[0]);
    return Stream.of(names)
        .filter(name -> name.startsWith(IMAGE_PREFIX))
        .map(root::resolve)
        .toList();
  }

  private boolean isImageMountPoint(MountTable.Entry entry) {
    String path = entry.mountPoint();
    return path.substring(0, path.lastIndexOf('/') + 1).endsWith("/" + name() + "/")
        && path.startsWith(IMAGE_PREFIX, path.lastIndexOf('/') + 1);
  }

  private boolean isOwn(MountTable.Entry entry) {
    return isMountPoint(entry) || isImageMountPoint(entry);
  }

  /** The devices of the FUSE mount and of its images. A bind mount has the device of its source. */
  Set<String> devices(MountTable table) {
    return table.entries().stream()
        .filter(this::isOwn)
        .map(MountTable.Entry::device)
        .collect(Collectors.toSet());
  }

  /** Whether the FUSE mount or one of its images is bind-mounted into any pod. */
  boolean isBound(MountTable table) {
    return devices(table).stream().anyMatch(device -> isBound(device, table));
  }

  boolean isBound(String device, MountTable table) {
    return table.entries().stream()
        .anyMatch(entry -> entry.device().equals(device) && !isOwn(entry));
  }

  private Path workloadsFile() {
    return root.resolve("workloads.json");
  }

  /**
   * The pods into which the FUSE mount is bind-mounted. The list is used only to send events, so a
   * damaged file counts as empty.
   */
  List<Workload> workloads(MountTable table) {
    String device = mounted(table).map(MountTable.Entry::device).orElse("");
    List<String> binds =
        table.entries().stream()
            .filter(entry -> entry.device().equals(device))
            .map(MountTable.Entry::mountPoint)
            .toList();
    try {
      return Stream.of(
              Json.read(Files.readString(workloadsFile()), Workload[].class, "a mount's pods"))
          .filter(pod -> binds.stream().anyMatch(bind -> bind.contains("/" + pod.uid() + "/")))
          .toList();
    } catch (IOException | LarderException e) {
      return List.of();
    }
  }

  void addWorkload(Workload workload, MountTable table) throws IOException {
    Files.writeString(
        workloadsFile(),
        Json.write(
            Stream.concat(workloads(table).stream(), Stream.of(workload)).distinct().toList()));
  }

  /**
   * Deletes the known entries one by one. It never deletes recursively, so that it cannot delete
   * files inside a mount.
   */
  void delete() {
    try {
      for (Path path :
          List.of(mountPoint(), socket(), socketDirectory(), specFile(), workloadsFile(), root)) {
        Files.deleteIfExists(path);
      }
    } catch (IOException e) {
      throw LarderException.system("remove " + root, e);
    }
  }
}
