package io.larder.e2e.volume;

import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.ToIntFunction;

/**
 * An in-memory file system that is simple enough to serve as the reference for {@link ModelTest}.
 * Each operation returns 0, or the negated errno that Linux would return.
 */
final class ModelTree {
  static final int ENOENT = -2;
  static final int EPERM = -1;
  static final int EEXIST = -17;
  static final int ENOTDIR = -20;
  static final int EISDIR = -21;
  static final int EINVAL = -22;
  static final int ENOTEMPTY = -39;
  static final int ENODATA = -61;

  /** A directory, which has children, or a file, which has bytes. */
  static final class Node {
    final boolean isDirectory;
    final SortedMap<String, Node> children = new TreeMap<>();
    byte[] bytes = {};
    String label = "";
    int mode;
    int links = 1;

    Node(boolean isDirectory, int mode) {
      this.isDirectory = isDirectory;
      this.mode = mode;
    }

    void write(int offset, byte[] data) {
      if (data.length > 0) {
        bytes = Arrays.copyOf(bytes, Math.max(bytes.length, offset + data.length));
        System.arraycopy(data, 0, bytes, offset, data.length);
      }
    }
  }

  /**
   * The parent directory and the last name of a path. If {@code error} is not 0, the parent could
   * not be resolved.
   */
  private record Lookup(int error, Node directory, String name) {
    Node node() {
      return error != 0 ? null : directory.children.get(name);
    }

    int errorIfAbsent() {
      return error != 0 ? error : node() == null ? ENOENT : 0;
    }

    int errorIfPresent() {
      return error != 0 ? error : node() != null ? EEXIST : 0;
    }
  }

  private final Node root = new Node(true, 0755);

  private Lookup find(String path) {
    List<String> names = List.of(path.split("/", -1));
    Node directory = root;
    for (String name : names.subList(0, names.size() - 1)) {
      directory = directory.children.get(name);
      if (directory == null || !directory.isDirectory) {
        return new Lookup(directory == null ? ENOENT : ENOTDIR, null, null);
      }
    }
    return new Lookup(0, directory, names.getLast());
  }

  int create(String path, boolean isDirectory, int mode) {
    Lookup lookup = find(path);
    if (lookup.errorIfPresent() != 0) {
      return lookup.errorIfPresent();
    }
    lookup.directory.children.put(lookup.name, new Node(isDirectory, mode));
    return 0;
  }

  int link(String existing, String path) {
    Lookup from = find(existing);
    Lookup to = find(path);
    int error = firstError(from.errorIfAbsent(), to.errorIfPresent());
    if (error != 0 || from.node().isDirectory) {
      return firstError(error, EPERM);
    }
    from.node().links++;
    to.directory.children.put(to.name, from.node());
    return 0;
  }

  int remove(String path, boolean isDirectory) {
    Lookup lookup = find(path);
    int error =
        lookup.errorIfAbsent() != 0
            ? lookup.errorIfAbsent()
            : errorIfNotRemovable(lookup.node(), isDirectory);
    if (error == 0) {
      lookup.directory.children.remove(lookup.name).links--;
    }
    return error;
  }

  private static int errorIfNotRemovable(Node node, boolean asDirectory) {
    return node.isDirectory != asDirectory
        ? (asDirectory ? ENOTDIR : EISDIR)
        : node.children.isEmpty() ? 0 : ENOTEMPTY;
  }

  /**
   * Renames as {@code renameat2} does. {@code flags} is 0, 1 for RENAME_NOREPLACE, or 2 for
   * RENAME_EXCHANGE.
   */
  int rename(String oldPath, String newPath, int flags) {
    Lookup from = find(oldPath);
    Lookup to = find(newPath);
    int error =
        firstError(
            from.error,
            to.error,
            from.errorIfAbsent(),
            flags == 1 ? to.errorIfPresent() : flags == 2 ? to.errorIfAbsent() : 0,
            newPath.startsWith(oldPath + "/") ? EINVAL : 0,
            oldPath.startsWith(newPath + "/") ? (flags == 2 ? EINVAL : ENOTEMPTY) : 0);
    Node node = from.node();
    Node other = to.node();
    if (error != 0 || node.equals(other)) {
      return error;
    } else if (flags == 2) {
      from.directory.children.put(from.name, other);
    } else {
      error = other == null ? 0 : remove(newPath, node.isDirectory);
      if (error != 0) {
        return error;
      }
      from.directory.children.remove(from.name);
    }
    to.directory.children.put(to.name, node);
    return 0;
  }

  int onNode(String path, ToIntFunction<Node> change) {
    Lookup lookup = find(path);
    return lookup.errorIfAbsent() != 0 ? lookup.errorIfAbsent() : change.applyAsInt(lookup.node());
  }

  int onFile(String path, ToIntFunction<Node> change) {
    return onNode(path, node -> node.isDirectory ? EISDIR : change.applyAsInt(node));
  }

  private static int firstError(int... errors) {
    return Arrays.stream(errors).filter(error -> error != 0).findFirst().orElse(0);
  }

  /** Returns every node, by its path. */
  SortedMap<String, Node> all() {
    var all = new TreeMap<String, Node>();
    collect("", root, all);
    return all;
  }

  private static void collect(String prefix, Node directory, Map<String, Node> all) {
    directory.children.forEach(
        (name, node) -> {
          all.put(prefix + name, node);
          collect(prefix + name + "/", node, all);
        });
  }
}
