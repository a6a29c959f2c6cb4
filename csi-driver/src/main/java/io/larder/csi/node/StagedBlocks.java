package io.larder.csi.node;

import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.config.Settings;
import io.larder.crds.Installation;
import io.larder.csi.mountpod.MountSpec;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.NotDirectoryException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;

/**
 * Finds the staged blocks in the node's caches. These exist only on this node, and only a mount pod
 * can upload them. A directory that cannot be listed therefore counts as one that has some.
 */
record StagedBlocks(Installation installation) {
  /** The cache of one FileSystem on one disk. */
  record Cache(String disk, String namespace, String fileSystem) {
    Path path() {
      return Path.of(disk, namespace, fileSystem);
    }
  }

  /**
   * Whether the mount's cache holds staged blocks. If the UUID is known, blocks of an earlier
   * volume with the same name are ignored.
   */
  boolean existFor(MountSpec spec, Optional<String> uuid) {
    return spec.mountOptions().get(Settings.WRITEBACK)
        && spec.cacheDirectories(installation).stream().anyMatch(cache -> existIn(cache, uuid));
  }

  private static boolean existIn(Path cache, Optional<String> uuid) {
    try {
      return directoriesIn(cache).stream()
          .filter(volume -> uuid.map(volume::equals).orElse(true))
          .anyMatch(volume -> Staging.hasBlocks(cache.resolve(volume)));
    } catch (LarderException e) {
      return true;
    }
  }

  /** Searches all of the node's cache disks, and throws if one cannot be listed. */
  List<Cache> findAll() {
    var found = new ArrayList<Cache>();
    for (String disk : disksOf(installation)) {
      for (String namespace : directoriesIn(Path.of(disk))) {
        for (String fileSystem : directoriesIn(Path.of(disk, namespace))) {
          found.add(new Cache(disk, namespace, fileSystem));
        }
      }
    }
    found.removeIf(cache -> !existIn(cache.path(), Optional.empty()));
    return found;
  }

  static Set<String> disksOf(Installation installation) {
    var disks = new LinkedHashSet<>(installation.node().cacheDisks());
    disks.add(installation.node().cacheDir());
    return disks;
  }

  /** The names of all entries but plain files. A directory that does not exist has none. */
  private static List<String> directoriesIn(Path directory) {
    try (Stream<Path> entries = Files.list(directory)) {
      return entries
          .filter(entry -> !Files.isRegularFile(entry))
          .map(entry -> entry.getFileName().toString())
          .toList();
    } catch (NoSuchFileException | NotDirectoryException e) {
      return List.of();
    } catch (IOException | UncheckedIOException e) {
      throw LarderException.system("list " + directory, e);
    }
  }
}
