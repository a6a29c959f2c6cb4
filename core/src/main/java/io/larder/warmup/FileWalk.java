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
 * Visits each regular file that a {@link WarmupSpec} names, once. It streams, and holds only one
 * page of the listing of each open directory.
 */
final class FileWalk {
  /** This is deeper than any path that the kernel accepts, so only a cycle reaches it. */
  private static final int MAX_DEPTH = 2048;

  /**
   * The most inodes to remember as visited. Beyond that, a file with several hard links may be
   * counted once for each.
   */
  private static final long MAX_REMEMBERED = Runtime.getRuntime().maxMemory() / 256;

  /** The failures that mean that a symbolic link leads nowhere, and is skipped. */
  private static final Set<Reason> BROKEN_LINK_REASONS =
      Set.of(
          Reason.INVALID_INPUT,
          Reason.NO_SUCH_ENTRY,
          Reason.NOT_A_DIRECTORY,
          Reason.NAME_TOO_LONG,
          Reason.NOT_PERMITTED);

  /** The failures that mean that no file has the name of a path, so that it may be a glob. */
  private static final Set<Reason> NO_SUCH_NAME_REASONS =
      Set.of(Reason.NO_SUCH_ENTRY, Reason.NAME_TOO_LONG, Reason.NOT_PERMITTED);

  private final Environment env;
  private final MetadataReader metadata;
  private final long root;
  private final List<PathPattern> exclusions;
  private final boolean isShallow;
  private final @Nullable String mountPoint;
  private final Map<Long, Start> starts = new LinkedHashMap<>();
  private final Set<Glob> unmatched = new LinkedHashSet<>();
  private volatile SkippedLinks skipped = SkippedLinks.NONE;

  /**
   * An inode at which the walk starts. It is either selected with all beneath it, or is the
   * directory in which some globs begin, or both.
   */
  private static final class Start {
    final String path;
    final ResolvedPath resolved;
    List<Glob> globs = List.of();
    boolean isSelected;

    Start(String path, ResolvedPath resolved) {
      this.path = path;
      this.resolved = resolved;
    }
  }

  /**
   * A glob that is being matched. {@code offset} is where its base directory ends in the paths
   * beneath it.
   */
  private record ActiveGlob(Glob glob, int offset) {
    Path within(String path) {
      return Path.of(path.length() == offset ? "/" : path.substring(offset));
    }
  }

  /**
   * Resolves the spec's paths from the directory {@code root}, and throws if one does not exist. A
   * path with a wildcard is a glob, unless a file has exactly that name.
   */
  FileWalk(Environment env, MetadataReader metadata, long root, WarmupSpec spec) {
    this.env = env;
    this.metadata = metadata;
    this.root = root;
    this.exclusions = spec.exclusions().stream().map(PathPattern::of).toList();
    this.isShallow = spec.isShallow();
    this.mountPoint = spec.mountPoint();
    // Sort the outer paths first, so that each is visited before the paths within it.
    for (String path :
        spec.paths().stream()
            .distinct()
            .sorted(Comparator.comparingLong(FileWalk::depthOf))
            .toList()) {
      try {
        Start start = startAt(root, path);
        ReadableTree.requireReadable(metadata, start.resolved.attributes());
        start.isSelected = true;
      } catch (LarderException e) {
        if (!Glob.hasWildcard(path) || !NO_SUCH_NAME_REASONS.contains(e.reason())) {
          throw e;
        }
        var glob = new Glob(path);
        Start start = startAt(root, glob.directory());
        start.globs = Stream.concat(start.globs.stream(), Stream.of(glob)).toList();
        unmatched.add(glob);
      }
    }
  }

  /**
   * Applies {@code work} to an inode that the walk has visited. A bucket generates its inodes and
   * may have forgotten this one since, in which case its path is resolved again.
   */
  <T> T withInode(String path, long inode, LongFunction<T> work) {
    try {
      return work.apply(inode);
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY || !metadata.hasInodePerVersion()) {
        throw e;
      }
      return work.apply(PathWalk.resolve(metadata, root, path, false).inode());
    }
  }

  private static long depthOf(String path) {
    return Arrays.stream(path.substring(0, Glob.literalLength(path)).split("/", -1))
        .filter(name -> !name.isEmpty() && !name.equals("."))
        .count();
  }

  private Start startAt(long root, String path) {
    ResolvedPath found = PathWalk.resolvePath(metadata, root, path);
    String plain = Path.of("/" + path).normalize().toString();
    // Resolving a symbolic link needs its ancestors. Only a directory can contain links, so a
    // file's are not kept.
    ResolvedPath kept =
        found.attributes().type() == FileType.DIRECTORY
            ? found
            : ResolvedPath.top(found.attributes());
    return starts.computeIfAbsent(
        found.attributes().inode(), _ -> new Start(plain.equals("/") ? "" : plain, kept));
  }

  /**
   * Visits the files, following the symbolic links that stay beneath the root. It throws at the end
   * if a glob has never matched.
   */
  void forEach(BiConsumer<String, Attributes> visitor) {
    var visit = new Visit(visitor);
    starts
        .values()
        .forEach(start -> visit.visitNode(start.path, start.resolved, 0, false, List.of()));
    skipped = visit.skipped;
    if (!unmatched.isEmpty()) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY,
          "'" + unmatched.iterator().next() + "' matches nothing in the volume");
    }
  }

  /** Returns the links that the last walk could not follow. */
  SkippedLinks skipped() {
    return skipped;
  }

  /** The state of one walk over all starting points. */
  private final class Visit {
    private final BiConsumer<String, Attributes> visitor;
    private final Set<Start> visitedStarts = new HashSet<>();

    /**
     * The inodes that were visited with all beneath them, and that a symbolic link, a hard link or
     * a glob may lead to again.
     */
    private final LongTable visited = new LongTable(0);

    private SkippedLinks skipped = SkippedLinks.NONE;

    Visit(BiConsumer<String, Attributes> visitor) {
      this.visitor = visitor;
    }

    void visitNode(
        String path,
        ResolvedPath resolved,
        int depth,
        boolean isInSelected,
        List<ActiveGlob> above) {
      Attributes attributes = resolved.attributes();
      if (depth > MAX_DEPTH && attributes.type() == FileType.DIRECTORY) {
        throw new LarderException(
            Reason.CORRUPT, "directories are nested more than " + MAX_DEPTH + " deep");
      }
      Start start = starts.get(attributes.inode());
      if (start != null && !visitedStarts.add(start)) {
        return;
      }
      boolean isWanted = isInSelected || (start != null && start.isSelected);
      for (ActiveGlob active : above) {
        if ((!isWanted || unmatched.contains(active.glob()))
            && active.glob().matches(active.within(path))) {
          unmatched.remove(active.glob());
          isWanted = true;
        }
      }
      if (isExcluded(path)) {
        return;
      } else if (visited.contains(attributes.inode())) {
        // Everything beneath it has been visited, so the globs that lead here count as matched.
        above.forEach(active -> unmatched.remove(active.glob()));
        Optional.ofNullable(start).ifPresent(own -> own.globs.forEach(unmatched::remove));
        return;
      } else if (isWanted
          && (!isInSelected || (attributes.type() == FileType.FILE && attributes.links() > 1))) {
        remember(attributes);
      }
      if (attributes.type() == FileType.SYMLINK) {
        if (isWanted) {
          visitLink(path, resolved, depth);
        }
      } else if (attributes.type() == FileType.FILE && isWanted) {
        visitor.accept(path, attributes);
      } else if (attributes.type() == FileType.DIRECTORY) {
        Stream<ActiveGlob> beginning =
            start == null
                ? Stream.empty()
                : start.globs.stream().map(glob -> new ActiveGlob(glob, path.length()));
        visitDirectory(
            path,
            resolved,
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

    /**
     * Records an inode as visited. Directories are always recorded, because that is what stops a
     * loop of links.
     */
    private void remember(Attributes node) {
      if (node.type() == FileType.DIRECTORY
          || (node.type() == FileType.FILE
              && visited.size() < MAX_REMEMBERED
              && !metadata.hasInodePerVersion())) {
        var _ = visited.add(node.inode());
      }
    }

    private void visitLink(String path, ResolvedPath link, int depth) {
      ResolvedPath target;
      try {
        target = PathWalk.follow(metadata, link, mountPoint);
        ReadableTree.requireReadable(metadata, target.attributes());
      } catch (LarderException e) {
        if (!BROKEN_LINK_REASONS.contains(e.reason())) {
          throw e;
        }
        skipped = skipped.plus(path, e);
        return;
      }
      boolean isDirectory = target.attributes().type() == FileType.DIRECTORY;
      if (!(isShallow && isDirectory) && !isCoveredAnyway(target) && !isExcluded(target.path())) {
        remember(target.attributes());
        visitTarget(target, depth + 1);
      }
    }

    private void visitTarget(ResolvedPath target, int depth) {
      if (target.attributes().type() == FileType.FILE) {
        visitor.accept(target.path(), target.attributes());
      } else if (target.attributes().type() == FileType.DIRECTORY) {
        visitDirectory(target.path(), target, depth, true, List.of());
      }
    }

    /**
     * Returns whether the walk covers the target, or a directory above it, even without this link.
     */
    private boolean isCoveredAnyway(ResolvedPath target) {
      return target
          .upwards()
          .limit(isShallow ? 2 : Long.MAX_VALUE)
          .map(node -> node.attributes().inode())
          .anyMatch(
              inode ->
                  visited.contains(inode)
                      || Optional.ofNullable(starts.get(inode))
                          .filter(start -> start.isSelected)
                          .isPresent());
    }

    private void visitDirectory(
        String path, ResolvedPath resolved, int depth, boolean isWanted, List<ActiveGlob> globs) {
      Attributes attributes = resolved.attributes();
      if (!isWanted && globs.isEmpty()) {
        return;
      }
      try {
        new DirectoryListing(
                env,
                metadata,
                metadata.hasInodePerVersion()
                    ? withInode(path, attributes.inode(), metadata::attributes).inode()
                    : attributes.inode())
            .forEach(
                entry -> {
                  if (!isShallow || entry.attributes().type() != FileType.DIRECTORY) {
                    visitNode(
                        path + "/" + entry.name(),
                        resolved.child(entry.name(), entry.attributes()),
                        depth + 1,
                        isWanted,
                        globs);
                  }
                });
      } catch (LarderException e) {
        if (e.reason() != Reason.NO_SUCH_ENTRY || depth == 0) {
          // A directory below a starting point may have been deleted since it was listed, which is
          // no error.
          throw e;
        }
      }
    }
  }
}
