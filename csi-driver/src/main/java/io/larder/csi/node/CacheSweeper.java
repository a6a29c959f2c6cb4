package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodDefaults;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.os.MountTable;
import io.larder.os.OpenDirectory;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Predicate;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Removes the local caches whose FileSystem has been deleted, or now stands for another volume.
 *
 * <p>It goes by what is on the node's disks, and not by events, so it also works on a node that was
 * down at the time. It asks the API server only about a cache that no mount uses, and ever less
 * often. Any doubt keeps a cache.
 */
final class CacheSweeper {
  private static final Logger LOG = LoggerFactory.getLogger(CacheSweeper.class);
  private static final Duration INTERVAL = Duration.ofSeconds(10);
  private static final Duration MAX_PAUSE = Duration.ofMinutes(5);
  private static final Pattern NAME = Pattern.compile("[a-z0-9]([a-z0-9.-]*[a-z0-9])?");
  private static final String BUCKET_PREFIX = "bucket-";

  private final NodeContext context;
  private final Installation installation;
  private final Object mountCreation;

  /** When each directory that may be left over is next looked at, by its path. */
  private final Map<Path, RetrySchedule> schedules = new HashMap<>();

  /**
   * @param mountCreation the monitor under which mounts and their cache directories are made
   */
  CacheSweeper(NodeContext context, Object mountCreation) {
    this.context = context;
    this.installation = context.node().installation();
    this.mountCreation = mountCreation;
  }

  void run() {
    while (true) {
      context.env().sleep(INTERVAL);
      var candidates = new HashSet<Path>();
      for (String disk : StagedBlocks.disksOf(installation)) {
        try {
          for (StagedBlocks.Cache cache : cachesOn(disk)) {
            sweepIfDue(cache, candidates);
          }
        } catch (IOException | UncheckedIOException | LarderException e) {
          LOG.debug("cannot list the caches in {}: {}", disk, LarderException.describe(e));
        }
      }
      schedules.keySet().retainAll(candidates);
    }
  }

  /** The directories that a plugin has made for a FileSystem, and has given to its mount pods. */
  private List<StagedBlocks.Cache> cachesOn(String disk) throws IOException {
    var caches = new ArrayList<StagedBlocks.Cache>();
    for (String namespace : namedDirectoriesIn(Path.of(disk))) {
      if (installation.serves(namespace) && !belongsToMountPods(Path.of(disk, namespace))) {
        for (String name : namedDirectoriesIn(Path.of(disk, namespace))) {
          if (belongsToMountPods(Path.of(disk, namespace, name))) {
            caches.add(new StagedBlocks.Cache(disk, namespace, name));
          }
        }
      }
    }
    return caches;
  }

  private static List<String> namedDirectoriesIn(Path directory) throws IOException {
    try (Stream<Path> entries = Files.list(directory)) {
      return entries
          .filter(VolumeCache::isDirectory)
          .map(entry -> entry.getFileName().toString())
          .filter(NAME.asMatchPredicate())
          .toList();
    }
  }

  private static boolean belongsToMountPods(Path directory) throws IOException {
    return Integer.valueOf((int) PodDefaults.USER)
        .equals(Files.getAttribute(directory, "unix:uid", LinkOption.NOFOLLOW_LINKS));
  }

  private void sweepIfDue(StagedBlocks.Cache cache, Set<Path> candidates) {
    try (OpenDirectory directory =
        OpenDirectory.beneath(
            Path.of(cache.disk()), List.of(cache.namespace(), cache.fileSystem()))) {
      List<Path> volumes =
          VolumeCache.list(directory).stream().filter(VolumeCache::isDirectory).toList();
      if (volumes.size() < 2 && isMounted(cache, _ -> true)) {
        return;
      }
      candidates.add(cache.path());
      RetrySchedule schedule =
          schedules.computeIfAbsent(
              cache.path(), _ -> new RetrySchedule(context.env(), INTERVAL, MAX_PAUSE));
      if (schedule.isDue()) {
        schedule.postpone();
        sweep(cache, volumes);
      }
    } catch (IOException | RuntimeException e) {
      LOG.warn("keeping the cache {} for now: {}", cache.path(), LarderException.describe(e));
    }
  }

  private void sweep(StagedBlocks.Cache cache, List<Path> volumes) throws IOException {
    Optional<FileSystem> owner =
        context.resources().fileSystemUnlessDeleted(cache.namespace(), cache.fileSystem());
    // A mount of the present FileSystem has no use for the caches of other volumes.
    Predicate<MountSpec> mayUseThem =
        spec -> owner.filter(found -> found.getMetadata().getUid().equals(spec.uid())).isEmpty();
    for (Path entry : volumes) {
      String id = entry.getFileName().toString();
      try (var volume = new VolumeCache(VolumeCache.open(entry))) {
        if (!volume.isOfMounts()
            || (owner.isPresent() && mayNeed(owner.get(), id, volume))
            || isMounted(cache, mayUseThem)
            || volume.isLocked()) {
          continue;
        }
        volume.deleteCachedData();
        synchronized (mountCreation) {
          if (isMounted(cache, mayUseThem) || volume.isLocked()) {
            return;
          } else if (volume.deleteRecords()) {
            VolumeCache.deleteIfEmpty(entry);
            LOG.info(
                "removed the cache {}, which no FileSystem has any more", cache.path().resolve(id));
          } else {
            LOG.warn(
                "no FileSystem has the cache {} any more, but it holds staged blocks or unknown"
                    + " files",
                cache.path().resolve(id));
          }
        }
      }
    }
    synchronized (mountCreation) {
      if (owner.isEmpty() && !isMounted(cache, _ -> true)) {
        VolumeCache.deleteIfEmpty(cache.path());
        VolumeCache.deleteIfEmpty(Path.of(cache.disk(), cache.namespace()));
      }
    }
  }

  /**
   * A bucket's id follows from its Secret, which the plugin may read only for a mount. So its cache
   * counts as needed if it has been used since the FileSystem was made.
   */
  private static boolean mayNeed(FileSystem fileSystem, String id, VolumeCache cache)
      throws IOException {
    if (id.startsWith(BUCKET_PREFIX) != fileSystem.showsBucket()) {
      return false;
    }
    return fileSystem.showsBucket()
        ? !cache.lastUse().isBefore(Instant.parse(fileSystem.getMetadata().getCreationTimestamp()))
        : fileSystem.uuid().map(id::equals).orElse(true);
  }

  /**
   * Whether such a mount of the cache's FileSystem exists. One with no readable record may be any.
   */
  private boolean isMounted(StagedBlocks.Cache cache, Predicate<MountSpec> counts) {
    MountTable table = context.mounter().table();
    for (MountDirectory mount : MountDirectory.findAll(context.node())) {
      if (mount.mounted(table).isPresent()) {
        try {
          MountSpec spec = MountSpec.read(mount.specFile());
          if (spec.cacheDirectories(installation).contains(cache.path()) && counts.test(spec)) {
            return true;
          }
        } catch (LarderException e) {
          return true;
        }
      }
    }
    return false;
  }
}
