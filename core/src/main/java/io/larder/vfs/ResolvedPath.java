package io.larder.vfs;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A node, and the directories through which it was reached with no symbolic link.
 *
 * @param parent null at the top
 */
public record ResolvedPath(@Nullable ResolvedPath parent, Name name, Attributes attributes) {
  public static ResolvedPath top(Attributes directory) {
    return new ResolvedPath(null, Name.of("."), directory);
  }

  public ResolvedPath child(Name childName, Attributes child) {
    return new ResolvedPath(this, childName, child);
  }

  /** This node first, and the top last. */
  public Stream<ResolvedPath> upwards() {
    return Stream.iterate(this, Objects::nonNull, ResolvedPath::parent);
  }

  /** Empty for the top, and else as in {@code /a/b}. */
  public String path() {
    return upwards().filter(node -> node.parent() != null).toList().reversed().stream()
        .map(node -> "/" + node.name())
        .collect(Collectors.joining());
  }
}
