package io.larder.backend.volume.dump;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.PathFinder;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.Units;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * Decides where in a live volume a restored directory goes, and refuses what would do harm there.
 */
final class RestoreDestination {
  private static final DateTimeFormatter SUBDIRECTORY =
      DateTimeFormatter.ofPattern("'restored-'uuuu-MM-dd-HHmmss", Locale.ROOT)
          .withZone(ZoneOffset.UTC);

  private final MetaReader metadata;
  private final List<Name> path;
  private final boolean replaces;

  /** The deepest directory of the path that exists, and how many names lead to it. */
  private long nearest = VolumeTree.ROOT;

  private int depth;

  /**
   * The new directory in the destination that receives the files, if the destination has others.
   */
  private final Optional<Name> subdirectory;

  RestoreDestination(
      Environment env, Volume volume, DirectoryRestore.Request request, BackupStore.Backup backup) {
    this.metadata = volume.metadata();
    this.path = namesOf(request.destination());
    this.replaces = request.replaces();
    walk();
    if (!request.claimTag().isEmpty()
        && (!exists()
            || new ClaimDirectories(env, volume).find(nearest, request.claimTag()).isEmpty())) {
      throw LarderException.invalid(
          "'"
              + shown(path)
              + "' is not the claim's directory any more; make a new claim, and restore that path"
              + " into it");
    }
    subdirectory =
        Optional.of(Name.of(SUBDIRECTORY.format(backup.made())))
            .filter(_ -> exists() && !replaces && (path.isEmpty() || metadata.hasEntries(nearest)));
    if (subdirectory.flatMap(name -> metadata.lookup(nearest, name)).isPresent()) {
      throw LarderException.invalid(
          "'" + finalPath() + "' exists already; move or delete it first");
    } else if (replaces && exists()) {
      requireReplaceable();
    }
  }

  /** Splits an absolute path, which is taken literally. */
  static List<Name> namesOf(String path) {
    List<String> names =
        Arrays.stream(path.split("/", -1))
            .filter(name -> !name.isEmpty() && !name.equals("."))
            .toList();
    if (names.contains("..") || path.contains("\0")) {
      throw LarderException.invalid("the path '" + path + "' may not hold .. or a NUL");
    }
    return names.stream().map(name -> Name.of(name).checked()).toList();
  }

  static String shown(List<Name> names) {
    return names.stream().map(Name::toString).collect(Collectors.joining("/", "/", ""));
  }

  private void walk() {
    for (; depth < path.size(); depth++) {
      VolumeTree.refuseReserved(nearest, path.get(depth));
      Optional<Attributes> next = metadata.lookup(nearest, path.get(depth));
      if (next.isEmpty()) {
        return;
      }
      nearest = requireDirectory(next.get());
    }
  }

  /** A symbolic link is never followed, because whoever may write there could have planted it. */
  private long requireDirectory(Attributes node) {
    if (node.type() != FileType.DIRECTORY) {
      throw LarderException.invalid(
          "'"
              + shown(path.subList(0, depth + 1))
              + "' is a file or a symbolic link, and not a directory");
    }
    return node.inode();
  }

  boolean exists() {
    return depth == path.size();
  }

  String finalPath() {
    return shown(Stream.concat(path.stream(), subdirectory.stream()).toList());
  }

  /** A claim is bound to its directory's inode, and an immutable file cannot be deleted. */
  private void requireReplaceable() {
    if (path.isEmpty()) {
      throw LarderException.invalid(
          "the top of a volume cannot be replaced; restore the volume into an empty Redis");
    }
    var directories = new ArrayDeque<>(List.of(nearest));
    while (!directories.isEmpty()) {
      metadata.forEachPage(
          directories.pop(),
          page -> {
            for (MetaReader.Child child : page) {
              boolean isDirectory = child.typeNumber() == InodeRecord.numberOf(FileType.DIRECTORY);
              if (child.node().filter(InodeRecord::isImmutable).isPresent()
                  || (isDirectory
                      && metadata
                          .storedXattr(child.inode(), ClaimDirectories.OWNER_TAG)
                          .isPresent())) {
                throw LarderException.invalid(
                    "'"
                        + shown(path)
                        + "' cannot be replaced, because '"
                        + new PathFinder(metadata).describe(child.inode())
                        + "' is immutable or is a claim's directory");
              } else if (isDirectory) {
                directories.push(child.inode());
              }
            }
          });
    }
  }

  /** Fails unless the quotas over the destination have room for entries with this usage. */
  void requireRoom(SpaceUsage entries) {
    long newDirectories = path.size() - depth + (subdirectory.isPresent() ? 1L : 0L);
    SpaceUsage freed = replaces && exists() ? metadata.measure(nearest) : SpaceUsage.ZERO;
    long bytes =
        entries.spaceBytes() + newDirectories * InodeRecord.DIRECTORY_BYTES - freed.spaceBytes();
    long inodes = entries.inodes() + newDirectories - freed.inodes();
    for (Quota quota : metadata.quotasOver(nearest)) {
      String needed = "";
      if (quota.maxBytes() > 0 && quota.usedBytes() + bytes > quota.maxBytes()) {
        needed =
            Units.formatSize(quota.usedBytes() + bytes)
                + ", and its quota is "
                + Units.formatSize(quota.maxBytes());
      } else if (quota.maxInodes() > 0 && quota.usedInodes() + inodes > quota.maxInodes()) {
        needed = (quota.usedInodes() + inodes) + " inodes, and its quota is " + quota.maxInodes();
      }
      if (!needed.isEmpty()) {
        throw LarderException.invalid(
            "with the restored files, '"
                + shown(path)
                + "' or a directory above it would hold "
                + needed
                + "; expand the claim, or raise the quota");
      }
    }
  }

  /**
   * Creates the missing directories above the destination, and says where the copy with this name
   * goes.
   */
  RestoreRecord.Placement prepare(TreeEditor editor, String copy) {
    if (exists()) {
      return new RestoreRecord.Placement(
          copy, nearest, subdirectory.map(Name::toString).orElse(""));
    }
    for (; depth < path.size() - 1; depth++) {
      nearest = requireDirectory(editor.ensureDirectory(nearest, path.get(depth), 0755));
    }
    return new RestoreRecord.Placement(copy, nearest, path.getLast().toString());
  }
}
