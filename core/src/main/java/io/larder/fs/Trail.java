package io.larder.fs;

import io.larder.inode.Attributes;
import io.larder.inode.Name;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A node, and the directories through which it was reached with no symbolic link.
 *
 * @param parent null at the top
 */
public record Trail(@Nullable Trail parent, Name name, Attributes attributes) {
  public static Trail top(Attributes directory) {
    return new Trail(null, Name.of("."), directory);
  }

  public Trail child(Name childName, Attributes child) {
    return new Trail(this, childName, child);
  }

  /** This node first, and the top last. */
  public Stream<Trail> upwards() {
    return Stream.iterate(this, Objects::nonNull, Trail::parent);
  }

  /** Empty for the top, and else as in {@code /a/b}. */
  public String path() {
    return upwards().filter(node -> node.parent() != null).toList().reversed().stream()
        .map(node -> "/" + node.name())
        .collect(Collectors.joining());
  }
}
