package io.larder.fs;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.inode.Attributes;
import io.larder.inode.FileType;
import io.larder.inode.Name;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.List;

/** Finds a path beneath a directory, and never leads out of that directory. */
public final class PathWalk {
  private static final int MAX_LINKS = 40;

  private PathWalk() {}

  /** With {@code followLinks}, relative symbolic links are followed; otherwise each is refused. */
  public static Attributes resolve(Source source, long top, String path, boolean followLinks) {
    var ancestors = new ArrayDeque<>(List.of(source.attributes(top)));
    var rest = new ArrayDeque<>(split(path.getBytes(UTF_8)));
    int links = 0;
    while (!rest.isEmpty()) {
      Name name = rest.removeFirst();
      Attributes here = ancestors.getLast();
      if (here.type() != FileType.DIRECTORY) {
        throw new LarderException(
            Reason.NOT_A_DIRECTORY,
            "'" + path + "' leads through something that is not a directory");
      }
      if (name.equals(Name.of(".."))) {
        if (ancestors.size() == 1) {
          throw LarderException.invalid("'" + path + "' leads out of the volume");
        }
        ancestors.removeLast();
        continue;
      }
      Attributes found =
          source
              .lookup(here.inode(), name)
              .orElseThrow(
                  () ->
                      new LarderException(
                          Reason.NO_SUCH_ENTRY, "'" + path + "' does not exist in the volume"));
      if (found.type() != FileType.SYMLINK) {
        ancestors.addLast(found);
        continue;
      }
      byte[] target = source.linkTarget(found.inode());
      // What an absolute link means depends on where the volume is mounted.
      if (!followLinks || target.length == 0 || target[0] == '/' || ++links > MAX_LINKS) {
        throw LarderException.invalid(
            "'"
                + path
                + "' leads through the symbolic link '"
                + name
                + "'; name its target instead");
      }
      split(target).reversed().forEach(rest::addFirst);
    }
    return ancestors.getLast();
  }

  /** The directory at this path from the source's root, with no symbolic link on the way. */
  public static long directory(Source source, String path) {
    Attributes found = resolve(source, source.root(), path, false);
    if (found.type() != FileType.DIRECTORY) {
      throw new LarderException(Reason.NOT_A_DIRECTORY, "'" + path + "' is not a directory");
    }
    return found.inode();
  }

  private static List<Name> split(byte[] path) {
    // Latin-1 maps each byte to itself.
    return Arrays.stream(new String(path, ISO_8859_1).split("/", -1))
        .filter(part -> !part.isEmpty() && !part.equals("."))
        .map(part -> new Name(part.getBytes(ISO_8859_1)))
        .toList();
  }
}
