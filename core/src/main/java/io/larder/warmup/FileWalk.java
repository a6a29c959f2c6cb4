package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.PathPattern;
import io.larder.vfs.DirectoryListing;
import io.larder.vfs.PathWalk;
import io.larder.vfs.ResolvedPath;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.spi.MetadataReader;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.LongFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Visits the regular files that an {@link WarmupSpec} names, each once, holding one page of each
 * open directory.
 */
final class FileWalk {
  /** Deeper than any path that the kernel takes, so only a cycle gets here. */
  private static final int MAX_DEPTH = 2048;

  /** Beyond this many, a file that has several names may be counted for each. */
  private static final long MAX_REMEMBERED = Runtime.getRuntime().maxMemory() / 256;

  private static final Set<Reason> DEAD_ENDS =
      Set.of(
          Reason.INVALID_INPUT, Reason.NO_SUCH_ENTRY, Reason.NOT_A_DIRECTORY, Reason.NAME_TOO_LONG);

  private final Environment env;
  private final MetadataReader source;
  private final long top;
  private final List<PathPattern> exclusions;
  private final boolean isShallow;
  private final @Nullable String mountPoint;
  private final Map<Long, Start> starts = new LinkedHashMap<>();
  private final Set<Glob> unmatched = new LinkedHashSet<>();
  private volatile SkippedLinks skipped = SkippedLinks.NONE;

  /** A node that is wanted whole, or in which globs begin, or both. */
  private static final class Start {
    final String path;
    final ResolvedPath trail;
    List<Glob> globs = List.of();
    boolean isWhole;

    Start(String path, ResolvedPath trail) {
      this.path = path;
      this.trail = trail;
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
  FileWalk(Environment env, MetadataReader source, long top, WarmupSpec order) {
    this.env = env;
    this.source = source;
    this.top = top;
    this.exclusions = order.exclusions().stream().map(PathPattern::of).toList();
    this.isShallow = order.isShallow();
    this.mountPoint = order.mountPoint();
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
    ResolvedPath found = PathWalk.trailTo(source, top, path);
    String plain = Path.of("/" + path).normalize().toString();
    // Only a directory can have links in it, which need the way up.
    ResolvedPath kept =
        found.attributes().type() == FileType.DIRECTORY
            ? found
            : ResolvedPath.top(found.attributes());
    return starts.computeIfAbsent(
        found.attributes().inode(), _ -> new Start(plain.equals("/") ? "" : plain, kept));
  }

  /**
   * Follows the symbolic links that stay beneath the top. Fails at the end if a glob has never
   * matched.
   */
  void forEach(BiConsumer<String, Attributes> visitor) {
    var visit = new Visit(visitor);
    starts.values().forEach(start -> visit.node(start.path, start.trail, 0, false, List.of()));
    skipped = visit.skipped;
    if (!unmatched.isEmpty()) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY,
          "'" + unmatched.iterator().next() + "' matches nothing in the volume");
    }
  }

  /** Of the last walk. */
  SkippedLinks skipped() {
    return skipped;
  }

  private final class Visit {
    private final BiConsumer<String, Attributes> visitor;
    private final Set<Start> met = new HashSet<>();

    /** What was taken whole and may be met again: by a link, a second name or a glob. */
    private final LongTable taken = new LongTable(0);

    private SkippedLinks skipped = SkippedLinks.NONE;

    Visit(BiConsumer<String, Attributes> visitor) {
      this.visitor = visitor;
    }

    void node(String path, ResolvedPath trail, int depth, boolean isInWhole, List<Active> above) {
      Attributes here = trail.attributes();
      if (depth > MAX_DEPTH && here.type() == FileType.DIRECTORY) {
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
      if (isExcluded(path)) {
        return;
      } else if (taken.contains(here.inode())) {
        // All beneath it has been visited, and no glob need look there.
        above.forEach(active -> unmatched.remove(active.glob()));
        Optional.ofNullable(start).ifPresent(own -> own.globs.forEach(unmatched::remove));
        return;
      } else if (isWanted && (!isInWhole || (here.type() == FileType.FILE && here.links() > 1))) {
        remember(here);
      }
      if (here.type() == FileType.SYMLINK) {
        if (isWanted) {
          link(path, trail, depth);
        }
      } else if (here.type() == FileType.FILE && isWanted) {
        visitor.accept(path, here);
      } else if (here.type() == FileType.DIRECTORY) {
        Stream<Active> beginning =
            start == null
                ? Stream.empty()
                : start.globs.stream().map(glob -> new Active(glob, path.length()));
        directory(
            path,
            trail,
            depth,
            isWanted,
            Stream.concat(above.stream(), beginning)
                .filter(active -> active.glob().mayMatchBeneath(active.within(path)))
                .toList());
      }
    }

    private boolean isExcluded(String path) {
      return !path.isEmpty()
          && exclusions.stream().anyMatch(pattern -> pattern.matches(Path.of(path)));
    }

    /** Directories are always remembered, as that is what ends a loop. */
    private void remember(Attributes node) {
      if (node.type() == FileType.DIRECTORY
          || (node.type() == FileType.FILE
              && taken.size() < MAX_REMEMBERED
              && !source.hasInodePerVersion())) {
        var _ = taken.add(node.inode());
      }
    }

    private void link(String path, ResolvedPath link, int depth) {
      ResolvedPath target;
      try {
        target = PathWalk.follow(source, link, mountPoint);
      } catch (LarderException e) {
        if (!DEAD_ENDS.contains(e.reason())) {
          throw e;
        }
        skipped = skipped.plus(path, e);
        return;
      }
      boolean isDirectory = target.attributes().type() == FileType.DIRECTORY;
      if (!(isShallow && isDirectory) && !isTakenAnyway(target) && !isExcluded(target.path())) {
        remember(target.attributes());
        take(target, depth + 1);
      }
    }

    private void take(ResolvedPath target, int depth) {
      if (target.attributes().type() == FileType.FILE) {
        visitor.accept(target.path(), target.attributes());
      } else if (target.attributes().type() == FileType.DIRECTORY) {
        directory(target.path(), target, depth, true, List.of());
      }
    }

    /** Whether it, or a directory that it is in, is walked whole without this link. */
    private boolean isTakenAnyway(ResolvedPath target) {
      return target
          .upwards()
          .limit(isShallow ? 2 : Long.MAX_VALUE)
          .map(node -> node.attributes().inode())
          .anyMatch(
              inode ->
                  taken.contains(inode)
                      || Optional.ofNullable(starts.get(inode))
                          .filter(start -> start.isWhole)
                          .isPresent());
    }

    private void directory(
        String path, ResolvedPath trail, int depth, boolean isWanted, List<Active> globs) {
      Attributes here = trail.attributes();
      if (!isWanted && globs.isEmpty()) {
        return;
      }
      try {
        new DirectoryListing(
                env,
                source,
                source.hasInodePerVersion()
                    ? at(path, here.inode(), source::attributes).inode()
                    : here.inode())
            .forEach(
                entry -> {
                  if (!isShallow || entry.attributes().type() != FileType.DIRECTORY) {
                    node(
                        path + "/" + entry.name(),
                        trail.child(entry.name(), entry.attributes()),
                        depth + 1,
                        isWanted,
                        globs);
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
