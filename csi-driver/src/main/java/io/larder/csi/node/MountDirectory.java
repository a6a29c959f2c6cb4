package io.larder.csi.node;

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
import java.util.stream.Stream;

/** One mount's place on the node. Its name is never used twice, and also labels its pods. */
public record MountDirectory(Path root) {

  /** Makes a new one, and a cache directory that the mount pod can write. */
  static MountDirectory create(Mounter mounter, NodeSettings node, MountSpec spec) {
    var directory = new MountDirectory(node.mountsDirectory().resolve(Hashing.randomHex(6)));
    try {
      // Only root, and a pod that is given the directory itself, can get to the socket.
      Files.createDirectories(
          directory.root(),
          PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
      Files.writeString(directory.specFile(), Json.write(spec));
      Files.createDirectory(directory.mountPoint());
      for (Path given :
          Stream.concat(
                  Stream.of(directory.socketDirectory()),
                  spec.cacheDirectories(node.installation()).stream())
              .toList()) {
        mounter.chownToMountPods(Files.createDirectories(given));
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
    return table.entries().stream().filter(this::isOwn).findFirst();
  }

  /** By the path's end: propagation and symbolic links can show the mount under several. */
  private boolean isOwn(MountTable.Entry entry) {
    return entry.mountPoint().endsWith("/" + name() + "/mount");
  }

  /** Whether any pod's volume is a bind of this mount. */
  boolean isBound(MountTable table) {

    return mounted(table)
        .filter(
            mount ->
                table.entries().stream()
                    .anyMatch(other -> other.device().equals(mount.device()) && !isOwn(other)))
        .isPresent();
  }

  private Path workloadsFile() {
    return root.resolve("workloads.json");
  }

  /**
   * The pods that the mount is bound into. They are only told of events, so a damaged list counts
   * as empty.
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

  /** Deletes entry by entry, never a tree, so that it cannot reach into a mount. */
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
