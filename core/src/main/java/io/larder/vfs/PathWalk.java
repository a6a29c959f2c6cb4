package io.larder.vfs;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.spi.MetadataWriter;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Resolves paths beneath a directory. Neither {@code ..} nor a symbolic link can lead out of that
 * directory.
 */
public final class PathWalk {
  private static final int MAX_LINKS = 40;

  private PathWalk() {}

  /**
   * Returns the attributes at a path below {@code top}. If {@code followLinks} is set, relative
   * symbolic links are followed. Otherwise any symbolic link is an error.
   */
  public static Attributes resolve(
      MetadataReader metadata, long top, String path, boolean followLinks) {
    return walk(
            metadata,
            ResolvedPath.top(metadata.attributes(top)),
            path,
            split(path.getBytes(UTF_8)),
            followLinks,
            null)
        .attributes();
  }

  /** Like {@link #resolve} with links followed, but also returns the directories on the way. */
  public static ResolvedPath resolvePath(MetadataReader metadata, long top, String path) {
    return walk(
        metadata,
        ResolvedPath.top(metadata.attributes(top)),
        path,
        split(path.getBytes(UTF_8)),
        true,
        null);
  }

  /**
   * Returns the final target of a symbolic link.
   *
   * @param mountPoint where the top directory is mounted, if known; an absolute link is followed if
   *     it points below this path
   */
  public static ResolvedPath follow(
      MetadataReader metadata, ResolvedPath link, @Nullable String mountPoint) {
    return walk(
        metadata,
        requireNonNull(link.parent()),
        link.path(),
        List.of(link.name()),
        true,
        mountPoint);
  }

  private static ResolvedPath walk(
      MetadataReader metadata,
      ResolvedPath from,
      String path,
      List<Name> names,
      boolean followLinks,
      @Nullable String mountPoint) {
    ResolvedPath here = from;
    var rest = new ArrayDeque<>(names);
    int links = 0;
    while (!rest.isEmpty()) {
      Name name = rest.removeFirst();
      if (here.attributes().type() != FileType.DIRECTORY) {
        throw new LarderException(
            Reason.NOT_A_DIRECTORY,
            "'" + path + "' leads through something that is not a directory");
      }
      if (name.equals(Name.of(".."))) {
        here =
            Optional.ofNullable(here.parent())
                .orElseThrow(
                    () -> LarderException.invalid("'" + path + "' leads out of the volume"));
        continue;
      }
      Attributes found =
          metadata
              .lookup(here.attributes().inode(), name)
              .orElseThrow(
                  () ->
                      new LarderException(
                          Reason.NO_SUCH_ENTRY, "'" + path + "' does not exist in the volume"));
      if (found.type() != FileType.SYMLINK) {
        here = here.child(name, found);
        continue;
      }
      byte[] target = metadata.linkTarget(found.inode());
      List<Name> targetNames = split(target);
      // What an absolute link means depends on where the volume is mounted.
      boolean isAbsolute = target.length == 0 || target[0] == '/';
      List<Name> top = mountPoint == null ? List.of() : split(mountPoint.getBytes(UTF_8));
      boolean isWithinMount =
          mountPoint != null
              && targetNames.size() >= top.size()
              && targetNames.subList(0, top.size()).equals(top);
      if (!followLinks || (isAbsolute && !isWithinMount)) {
        throw LarderException.invalid(
            "'"
                + path
                + "' leads through the symbolic link '"
                + name
                + "'; name its target instead");
      } else if (++links > MAX_LINKS) {
        throw new LarderException(
            Reason.NAME_TOO_LONG, "'" + path + "' leads into a loop of symbolic links");
      } else if (isAbsolute) {
        here = here.upwards().toList().getLast();
        targetNames = targetNames.subList(top.size(), targetNames.size());
      }
      targetNames.reversed().forEach(rest::addFirst);
    }
    return here;
  }

  /**
   * Returns the inode of the directory at a path from the back end's root. The path must contain no
   * symbolic link.
   */
  public static long directory(MetadataReader metadata, String path) {
    Attributes found = resolve(metadata, metadata.root(), path, false);
    if (found.type() != FileType.DIRECTORY) {
      throw new LarderException(Reason.NOT_A_DIRECTORY, "'" + path + "' is not a directory");
    }
    return found.inode();
  }

  /**
   * Creates the missing directories of a path, and stops at the first component that is not a
   * directory. If the last directory is created, it is writable by everybody.
   */
  static void makeDirectories(MetadataReader metadata, MetadataWriter tree, String path) {
    List<Name> names = split(path.getBytes(UTF_8));
    long at = metadata.root();
    for (int i = 0; i < names.size() && !names.contains(Name.of("..")); i++) {
      Name name = names.get(i).checked();
      if (metadata.lookup(at, name).isEmpty()) {
        try {
          tree.create(
              null,
              at,
              name,
              new NewNode(
                  FileType.DIRECTORY,
                  i == names.size() - 1 ? 0777 : 0755,
                  0,
                  0,
                  0,
                  0,
                  NewNode.NO_TARGET));
        } catch (LarderException e) {
          if (e.reason() != Reason.EXISTS) {
            throw e;
          }
        }
      }
      Optional<Attributes> found =
          metadata.lookup(at, name).filter(node -> node.type() == FileType.DIRECTORY);
      if (found.isEmpty()) {
        return;
      }
      at = found.get().inode();
    }
  }

  private static List<Name> split(byte[] path) {
    // Latin-1 maps each byte to itself.
    return Arrays.stream(new String(path, ISO_8859_1).split("/", -1))
        .filter(part -> !part.isEmpty() && !part.equals("."))
        .map(part -> new Name(part.getBytes(ISO_8859_1)))
        .toList();
  }
}
