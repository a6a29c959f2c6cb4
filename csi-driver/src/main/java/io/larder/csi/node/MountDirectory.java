package io.larder.csi.node;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.FileIo;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.csi.mountpod.MountSpec;
import io.larder.handover.FdStore;
import io.larder.os.MountTable;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.DirectoryNotEmptyException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The directory on the node that holds one mount's mount point, socket, spec and list of workloads.
 * Its name is random and never reused, and also labels the mount's pods.
 */
public record MountDirectory(Path root) {
  private static final Logger LOG = LoggerFactory.getLogger(MountDirectory.class);

  private static final String IMAGE_PREFIX = "image-";
  private static final String TEMPORARY = ".tmp";
  private static final int NAME_BYTES = 6;

  /**
   * Creates the directory for a new mount, and cache directories that the mount pod can write to.
   */
  static MountDirectory create(Mounter mounter, NodeSettings node, MountSpec spec) {
    var directory =
        new MountDirectory(node.mountsDirectory().resolve(Hashing.randomHex(NAME_BYTES)));
    try {
      FileIo.createDurably(node.mountsDirectory());
      // With these permissions, the socket can be reached only by root, and by a pod that has
      // the socket's directory as a volume.
      Files.createDirectories(
          directory.root(),
          PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
      FileIo.sync(node.mountsDirectory());
      writeRecord(directory.specFile(), spec);
      Files.createDirectory(directory.mountPoint());
      for (Path writable :
          Stream.concat(
                  Stream.of(directory.socketDirectory()),
                  spec.cacheDirectories(node.installation()).stream())
              .toList()) {
        FileIo.createDurably(writable);
        mounter.chownToMountPods(writable);
      }
      return directory;
    } catch (IOException e) {
      directory.delete();
      throw LarderException.system("prepare a mount on the node", e);
    }
  }

  /** Records the mount's new options. A record that this release cannot read is left as it is. */
  void replaceSpec(MountSpec spec) {
    try {
      var _ = MountSpec.read(specFile());
      writeRecord(specFile(), spec);
    } catch (IOException | LarderException e) {
      LOG.warn(
          "cannot record the options of the mount {}: {}", name(), LarderException.describe(e));
    }
  }

  /** Replaces a file at once and durably. After a power cut it has its old or its new content. */
  static void writeRecord(Path file, Object content) throws IOException {
    Path temporary = temporaryFor(file);
    Files.deleteIfExists(temporary);
    FileIo.writeDurably(
        file, temporary, MemorySegment.ofArray(Json.write(content).getBytes(UTF_8)));
  }

  private static Path temporaryFor(Path file) {
    return file.resolveSibling(file.getFileName() + TEMPORARY);
  }

  /** Finds the directories that node plugins have made, and ignores whatever else is there. */
  static List<MountDirectory> findAll(NodeSettings node) {
    try (Stream<Path> roots = Files.list(Files.createDirectories(node.mountsDirectory()))) {
      return roots
          .filter(root -> Files.isDirectory(root, LinkOption.NOFOLLOW_LINKS))
          .map(MountDirectory::new)
          .filter(directory -> directory.name().matches("[0-9a-f]{" + 2 * NAME_BYTES + "}"))
          .toList();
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

  Path workloadsFile() {
    return root.resolve("workloads.json");
  }

  /**
   * Deletes the known entries one by one. It never deletes recursively, so that it cannot delete
   * files inside a mount. Files that someone else has put here stay, along with the directory.
   */
  void delete() {
    for (Path path :
        List.of(
            mountPoint(),
            socket(),
            socketDirectory(),
            temporaryFor(workloadsFile()),
            workloadsFile(),
            temporaryFor(specFile()),
            specFile(),
            root)) {
      try {
        Files.deleteIfExists(path);
      } catch (DirectoryNotEmptyException e) {
        LOG.warn("leaving {}, as it holds files that are not Larder's", path);
      } catch (IOException e) {
        throw LarderException.system("remove " + root, e);
      }
    }
  }
}
