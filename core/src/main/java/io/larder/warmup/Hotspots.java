package io.larder.warmup;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.group.membership.AccessStats;
import io.larder.vfs.DirectoryListing;
import io.larder.vfs.model.Name;
import io.larder.vfs.spi.MetadataReader;
import java.nio.file.Path;
import java.time.Instant;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Turns a group's {@link AccessStats}, which are kept by inode, into paths. It caches the
 * directories' names, because finding one takes a listing of its parent.
 */
public final class Hotspots {
  private static final int MAX_DEPTH = 4096;

  /** One directory and the bytes that were read in it, with older reads counting for less. */
  public record Spot(String path, long bytes, Instant lastRead) {}

  private final Environment env;
  private final Cache<Long, Name> names =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumSize(4L * AccessStats.MAX_DIRECTORIES)
          .build();

  public Hotspots(Environment env) {
    this.env = env;
  }

  /**
   * Returns the most read directories, the hottest first. Those that have been deleted are left
   * out.
   */
  public List<Spot> of(MetadataReader metadata, AccessStats stats, int count) {
    List<AccessStats.DirectoryStats> spots = stats.hottest(count);
    var resolver =
        new PathResolver(
            metadata,
            spots.stream().map(AccessStats.DirectoryStats::directory).collect(Collectors.toSet()));
    return spots.stream()
        .flatMap(
            spot ->
                (spot.path().isEmpty()
                        ? resolver.pathOf(spot.directory(), 0)
                        : Optional.of(spot.path()))
                        .map(
                            path ->
                                new Spot(
                                    path.isEmpty() ? "/" : path, spot.bytes(), spot.lastRead()))
                        .stream())
        .toList();
  }

  /**
   * Adds up the spots under each child of this directory. The directory's own files get one more
   * entry.
   */
  public static List<Spot> under(String directory, List<Spot> spots) {
    Path base = Path.of("/").resolve(directory).normalize();
    return spots.stream()
        .filter(spot -> Path.of(spot.path()).startsWith(base))
        .map(
            spot ->
                new Spot(
                    base.resolve(base.relativize(Path.of(spot.path())).getName(0)).toString(),
                    spot.bytes(),
                    spot.lastRead()))
        .collect(
            Collectors.toMap(
                Spot::path,
                spot -> spot,
                (one, other) ->
                    new Spot(
                        one.path(),
                        one.bytes() + other.bytes(),
                        Collections.max(List.of(one.lastRead(), other.lastRead())))))
        .values()
        .stream()
        .sorted(Comparator.comparingLong(Spot::bytes).reversed())
        .toList();
  }

  /**
   * Resolves the paths for one call. Each listing also records the names of the other wanted
   * directories in it.
   */
  private final class PathResolver {
    private final MetadataReader metadata;
    private final Set<Long> wanted;
    private final Map<Long, Optional<String>> paths = new HashMap<>();

    PathResolver(MetadataReader metadata, Set<Long> wanted) {
      this.metadata = metadata;
      this.wanted = wanted;
      paths.put(metadata.root(), Optional.of(""));
    }

    Optional<String> pathOf(long directory, int depth) {
      Optional<String> path = paths.get(directory);
      if (path != null) {
        return path;
      }
      try {
        long parent = metadata.attributes(directory).parent();
        path =
            parent == 0 || parent == directory || depth > MAX_DEPTH
                ? Optional.empty()
                : pathOf(parent, depth + 1)
                    .flatMap(above -> nameOf(parent, directory).map(name -> above + "/" + name));
      } catch (LarderException e) {
        if (e.reason() != Reason.NO_SUCH_ENTRY) {
          throw e;
        }
        path = Optional.empty();
      }
      paths.put(directory, path);
      return path;
    }

    private Optional<Name> nameOf(long parent, long directory) {
      Name known = names.getIfPresent(directory);
      if (known == null
          || metadata.lookup(parent, known).filter(node -> node.inode() == directory).isEmpty()) {
        names.invalidate(directory);
        new DirectoryListing(env, metadata, parent)
            .forEach(
                entry -> {
                  long inode = entry.attributes().inode();
                  if (inode == directory || wanted.contains(inode)) {
                    names.put(inode, entry.name());
                  }
                });
      }
      return Optional.ofNullable(names.getIfPresent(directory));
    }
  }
}
