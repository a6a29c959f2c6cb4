package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Name;
import io.larder.vfs.spi.MetadataReader;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentSkipListSet;

/** The directories that a namespace may read, and those of them that its warm-up has entered. */
public final class ReadablePaths {
  private final String namespace;
  private final List<Path> granted;
  private final Set<String> entered = new ConcurrentSkipListSet<>();

  public ReadablePaths(String namespace, List<String> granted) {
    this.namespace = namespace;
    this.granted = granted.stream().map(path -> Path.of("/", path)).toList();
  }

  /** Returns a view of the tree that has only these directories, and those that lead to them. */
  public MetadataReader viewOf(MetadataReader metadata) {
    return enter(Path.of("/")) ? metadata : new ReadableTree(metadata, this);
  }

  /** Compares the path as text. Only the {@link #viewOf view} knows where it really leads. */
  public boolean contains(String path) {
    return granted.stream().anyMatch(Path.of("/", path)::startsWith);
  }

  public List<String> entered() {
    return List.copyOf(entered);
  }

  /** Returns whether exactly this directory is granted, and if so, records that it is used. */
  boolean enter(Path directory) {
    boolean isGranted = granted.contains(directory);
    if (isGranted) {
      entered.add(directory.toString());
    }
    return isGranted;
  }

  /** Returns the names in a directory that are granted, or lead to something that is. */
  List<Name> namesIn(Path directory) {
    return granted.stream()
        .filter(path -> path.startsWith(directory) && !path.equals(directory))
        .map(path -> Name.of(path.getName(directory.getNameCount()).toString()))
        .distinct()
        .toList();
  }

  LarderException refusal(String path) {
    return new LarderException(
        Reason.NOT_PERMITTED,
        "the FileSystem's grants do not let the namespace '%s' read %s".formatted(namespace, path));
  }
}
