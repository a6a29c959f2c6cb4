package io.larder.warmup;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.PathPattern;
import io.larder.fs.Listing;
import io.larder.fs.PathWalk;
import io.larder.fs.Source;
import io.larder.inode.Attributes;
import io.larder.inode.FileType;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.LongFunction;
import java.util.stream.Stream;

/**
 * Visits the regular files that an {@link Order} names, each once, holding one page of each open
 * directory.
 */
final class FileWalk {
  /** Deeper than any path that the kernel takes, so only a cycle gets here. */
  private static final int MAX_DEPTH = 2048;

  private final Environment env;
  private final Source source;
  private final long top;
  private final List<PathPattern> exclusions;
  private final boolean isShallow;
  private final Map<Long, Start> starts = new LinkedHashMap<>();
  private final Set<Glob> unmatched = new LinkedHashSet<>();

  /** A node that is wanted whole, or in which globs begin, or both. */
  private static final class Start {
    final String path;
    final Attributes attributes;
    List<Glob> globs = List.of();
    boolean isWhole;

    Start(String path, Attributes attributes) {
      this.path = path;
      this.attributes = attributes;
    }
  }

  /** A glob whose directory ends at this offset of the paths beneath it. */
  private record Active(Glob glob, int offset) {
    Path within(String path) {
      return Path.of(path.length() == offset ? "/" : path.substring(offset));
    }
  }

  /**
   * Fails, naming the path, if one does not exist. A name that has a wildcard in it, and exists,
   * means itself.
   */
  FileWalk(Environment env, Source source, long top, Order order) {
    this.env = env;
    this.source = source;
    this.top = top;
    this.exclusions = order.exclusions().stream().map(PathPattern::of).toList();
    this.isShallow = order.isShallow();
    // The outer ones first, so that each is met before those within it.
    for (String path :
        order.paths().stream()
            .distinct()
            .sorted(Comparator.comparingLong(FileWalk::depthOf))
            .toList()) {
      try {
        startAt(top, path).isWhole = true;
      } catch (LarderException e) {
        if (!Glob.isOne(path)
            || (e.reason() != Reason.NO_SUCH_ENTRY && e.reason() != Reason.NAME_TOO_LONG)) {
          throw e;
        }
        var glob = new Glob(path);
        Start start = startAt(top, glob.directory());
        start.globs = Stream.concat(start.globs.stream(), Stream.of(glob)).toList();
        unmatched.add(glob);
      }
    }
  }

  /**
   * Works on a node that the walk has met. A source that makes its inodes up may have forgotten it
   * since, and then finds it by its path.
   */
  <T> T at(String path, long inode, LongFunction<T> work) {
    try {
      return work.apply(inode);
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY || !source.hasInodePerVersion()) {
        throw e;
      }
      return work.apply(PathWalk.resolve(source, top, path, false).inode());
    }
  }

  private static long depthOf(String path) {
    return Arrays.stream(path.substring(0, Glob.literalLength(path)).split("/", -1))
        .filter(name -> !name.isEmpty() && !name.equals("."))
        .count();
  }

  private Start startAt(long top, String path) {
    Attributes found = PathWalk.resolve(source, top, path, true);
    String plain = Path.of("/" + path).normalize().toString();
    return starts.computeIfAbsent(
        found.inode(), _ -> new Start(plain.equals("/") ? "" : plain, found));
  }

  /**
   * Symbolic links beneath the paths are not followed. Fails at the end if a glob has never
   * matched.
   */
  void forEach(BiConsumer<String, Attributes> visitor) {
    var visit = new Visit(visitor);
    starts.values().forEach(start -> visit.node(start.path, start.attributes, 0, false, List.of()));
    if (!unmatched.isEmpty()) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY,
          "'" + unmatched.iterator().next() + "' matches nothing in the volume");
    }
  }

  private final class Visit {
    private final BiConsumer<String, Attributes> visitor;
    private final Set<Start> met = new HashSet<>();

    Visit(BiConsumer<String, Attributes> visitor) {
      this.visitor = visitor;
    }

    void node(String path, Attributes here, int depth, boolean isInWhole, List<Active> above) {
      if (depth > MAX_DEPTH) {
        throw new LarderException(
            Reason.CORRUPT, "directories are nested more than " + MAX_DEPTH + " deep");
      }
      Start start = starts.get(here.inode());
      if (start != null && !met.add(start)) {
        return;
      }
      boolean isWanted = isInWhole || (start != null && start.isWhole);
      for (Active active : above) {
        if ((!isWanted || unmatched.contains(active.glob()))
            && active.glob().matches(active.within(path))) {
          unmatched.remove(active.glob());
          isWanted = true;
        }
      }
      if (!exclusions.isEmpty()
          && !path.isEmpty()
          && exclusions.stream().anyMatch(pattern -> pattern.matches(Path.of(path)))) {
        return;
      } else if (here.type() == FileType.FILE && isWanted) {
        visitor.accept(path, here);
      } else if (here.type() == FileType.DIRECTORY) {
        Stream<Active> beginning =
            start == null
                ? Stream.empty()
                : start.globs.stream().map(glob -> new Active(glob, path.length()));
        directory(
            path,
            here,
            depth,
            isWanted,
            Stream.concat(above.stream(), beginning)
                .filter(active -> active.glob().mayMatchBeneath(active.within(path)))
                .toList());
      }
    }

    private void directory(
        String path, Attributes here, int depth, boolean isWanted, List<Active> globs) {
      if (!isWanted && globs.isEmpty()) {
        return;
      }
      try {
        new Listing(
                env,
                source,
                source.hasInodePerVersion()
                    ? at(path, here.inode(), source::attributes).inode()
                    : here.inode())
            .forEach(
                entry -> {
                  if (!isShallow || entry.attributes().type() != FileType.DIRECTORY) {
                    node(path + "/" + entry.name(), entry.attributes(), depth + 1, isWanted, globs);
                  }
                });
      } catch (LarderException e) {
        if (e.reason() != Reason.NO_SUCH_ENTRY || depth == 0) {
          throw e; // Otherwise it was deleted meanwhile.
        }
      }
    }
  }
}
