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

/** Finds a path beneath a directory, and never leads out of that directory. */
public final class PathWalk {
  private static final int MAX_LINKS = 40;

  private PathWalk() {}

  /** With {@code followLinks}, relative symbolic links are followed; otherwise each is refused. */
  public static Attributes resolve(
      MetadataReader source, long top, String path, boolean followLinks) {
    return walk(
            source,
            ResolvedPath.top(source.attributes(top)),
            path,
            split(path.getBytes(UTF_8)),
            followLinks,
            null)
        .attributes();
  }

  /** As {@link #resolve}, following links. */
  public static ResolvedPath trailTo(MetadataReader source, long top, String path) {
    return walk(
        source,
        ResolvedPath.top(source.attributes(top)),
        path,
        split(path.getBytes(UTF_8)),
        true,
        null);
  }

  /**
   * Where a symbolic link leads in the end.
   *
   * @param mountPoint where the top is mounted, if that is known; absolute links may lead there
   */
  public static ResolvedPath follow(
      MetadataReader source, ResolvedPath link, @Nullable String mountPoint) {
    return walk(
        source, requireNonNull(link.parent()), link.path(), List.of(link.name()), true, mountPoint);
  }

  private static ResolvedPath walk(
      MetadataReader source,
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
          source
              .lookup(here.attributes().inode(), name)
              .orElseThrow(
                  () ->
                      new LarderException(
                          Reason.NO_SUCH_ENTRY, "'" + path + "' does not exist in the volume"));
      if (found.type() != FileType.SYMLINK) {
        here = here.child(name, found);
        continue;
      }
      byte[] target = source.linkTarget(found.inode());
      List<Name> onward = split(target);
      // What an absolute link means depends on where the volume is mounted.
      boolean isAbsolute = target.length == 0 || target[0] == '/';
      List<Name> top = mountPoint == null ? List.of() : split(mountPoint.getBytes(UTF_8));
      boolean isWithinMount =
          mountPoint != null
              && onward.size() >= top.size()
              && onward.subList(0, top.size()).equals(top);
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
        onward = onward.subList(top.size(), onward.size());
      }
      onward.reversed().forEach(rest::addFirst);
    }
    return here;
  }

  /** The directory at this path from the source's root, with no symbolic link on the way. */
  public static long directory(MetadataReader source, String path) {
    Attributes found = resolve(source, source.root(), path, false);
    if (found.type() != FileType.DIRECTORY) {
      throw new LarderException(Reason.NOT_A_DIRECTORY, "'" + path + "' is not a directory");
    }
    return found.inode();
  }

  /**
   * Makes what is missing of a path, up to the first thing on it that is no directory. Anybody may
   * write in the last.
   */
  static void makeDirectories(MetadataReader source, MetadataWriter sink, String path) {
    List<Name> names = split(path.getBytes(UTF_8));
    long at = source.root();
    for (int i = 0; i < names.size() && !names.contains(Name.of("..")); i++) {
      Name name = names.get(i).checked();
      if (source.lookup(at, name).isEmpty()) {
        try {
          sink.create(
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
          source.lookup(at, name).filter(node -> node.type() == FileType.DIRECTORY);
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
