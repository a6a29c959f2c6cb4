package io.larder.vfs;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * An inode, together with the directories that lead to it. None of them is a symbolic link.
 *
 * @param parent null for the directory at which the walk began
 */
public record ResolvedPath(@Nullable ResolvedPath parent, Name name, Attributes attributes) {
  public static ResolvedPath top(Attributes directory) {
    return new ResolvedPath(null, Name.of("."), directory);
  }

  public ResolvedPath child(Name childName, Attributes child) {
    return new ResolvedPath(this, childName, child);
  }

  /** Returns this node and then its ancestors, ending with the top. */
  public Stream<ResolvedPath> upwards() {
    return Stream.iterate(this, Objects::nonNull, ResolvedPath::parent);
  }

  /** Returns the path in the form {@code /a/b}, or an empty string for the top. */
  public String path() {
    return upwards().filter(node -> node.parent() != null).toList().reversed().stream()
        .map(node -> "/" + node.name())
        .collect(Collectors.joining());
  }
}
