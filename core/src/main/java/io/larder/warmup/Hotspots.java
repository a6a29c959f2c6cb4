package io.larder.warmup;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.group.AccessStats;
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
 * A group's {@link AccessStats}, by path. It remembers the directories' names, as finding one takes
 * a listing of its parent.
 */
public final class Hotspots {
  private static final int MAX_DEPTH = 4096;

  /** {@code bytes} have decayed. */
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

  /** The hottest first. Directories that have gone are left out. */
  public List<Spot> of(MetadataReader source, AccessStats heat, int count) {
    List<AccessStats.Spot> spots = heat.hottest(count);
    var search =
        new Search(
            source, spots.stream().map(AccessStats.Spot::directory).collect(Collectors.toSet()));
    return spots.stream()
        .flatMap(
            spot ->
                (spot.path().isEmpty()
                        ? search.pathOf(spot.directory(), 0)
                        : Optional.of(spot.path()))
                        .map(
                            path ->
                                new Spot(
                                    path.isEmpty() ? "/" : path, spot.bytes(), spot.lastRead()))
                        .stream())
        .toList();
  }

  /** Sums the spots for each directory in this one, and for this one's own files. */
  public static List<Spot> under(String directory, List<Spot> spots) {
    Path top = Path.of("/").resolve(directory).normalize();
    return spots.stream()
        .filter(spot -> Path.of(spot.path()).startsWith(top))
        .map(
            spot ->
                new Spot(
                    top.resolve(top.relativize(Path.of(spot.path())).getName(0)).toString(),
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

  private final class Search {
    private final MetadataReader source;
    private final Set<Long> wanted;
    private final Map<Long, Optional<String>> paths = new HashMap<>();

    Search(MetadataReader source, Set<Long> wanted) {
      this.source = source;
      this.wanted = wanted;
      paths.put(source.root(), Optional.of(""));
    }

    Optional<String> pathOf(long directory, int depth) {
      Optional<String> path = paths.get(directory);
      if (path != null) {
        return path;
      }
      try {
        long parent = source.attributes(directory).parent();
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
          || source.lookup(parent, known).filter(node -> node.inode() == directory).isEmpty()) {
        names.invalidate(directory);
        new DirectoryListing(env, source, parent)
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
