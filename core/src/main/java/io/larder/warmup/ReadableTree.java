package io.larder.warmup;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.MetadataReader;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;

/**
 * A back end's tree as a tenant may see it. A directory above the granted ones shows only the names
 * that lead to them, and refuses any other name whether or not it exists.
 *
 * <p>A walk reaches inodes only by looking names up from the root. So this one check covers {@code
 * ..}, symbolic links and globs, and no message can name a file that the tenant may not see.
 */
final class ReadableTree implements MetadataReader {
  private final MetadataReader whole;
  private final ReadablePaths readable;

  /**
   * The paths of the directories above the granted ones, by inode, as far as they were looked up.
   */
  private final Map<Long, Path> ancestors = new ConcurrentHashMap<>();

  ReadableTree(MetadataReader whole, ReadablePaths readable) {
    this.whole = whole;
    this.readable = readable;
    ancestors.put(whole.root(), Path.of("/"));
  }

  /** Fails if the node is a directory of which a tenant may read only a part. */
  static void requireReadable(MetadataReader metadata, Attributes node) {
    if (metadata instanceof ReadableTree tree) {
      Path ancestor = tree.ancestors.get(node.inode());
      if (ancestor != null) {
        throw tree.readable.refusal(ancestor.toString());
      }
    }
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    Path parent = ancestors.get(directory);
    if (parent == null) {
      return whole.lookup(directory, name);
    } else if (!readable.namesIn(parent).contains(name)) {
      throw readable.refusal(parent.toString().replaceFirst("/?$", "/") + name);
    }
    Path path = parent.resolve(name.toString());
    Optional<Attributes> found = whole.lookup(directory, name);
    if (readable.enter(path)) {
      return found;
    }
    // As for a claim, a grant does not lead through a symbolic link.
    found = found.filter(node -> node.type() == FileType.DIRECTORY);
    found.ifPresent(node -> ancestors.put(node.inode(), path));
    return found;
  }

  @Override
  public DirPage list(long directory, String cursor) {
    Path path = ancestors.get(directory);
    if (path == null) {
      return whole.list(directory, cursor);
    }
    return new DirPage(
        readable.namesIn(path).stream()
            .flatMap(name -> lookup(directory, name).map(node -> new DirEntry(name, node)).stream())
            .toList(),
        Optional.empty());
  }

  @Override
  public long root() {
    return whole.root();
  }

  @Override
  public Attributes attributes(long inode) {
    return whole.attributes(inode);
  }

  @Override
  public ChunkLayout layout(long inode, long chunk) {
    return whole.layout(inode, chunk);
  }

  @Override
  public byte[] linkTarget(long inode) {
    return whole.linkTarget(inode);
  }

  @Override
  public Optional<byte[]> xattr(long inode, Name name) {
    return whole.xattr(inode, name);
  }

  @Override
  public List<Name> xattrNames(long inode) {
    return whole.xattrNames(inode);
  }

  @Override
  public boolean hasAcls() {
    return whole.hasAcls();
  }

  @Override
  public Usage usage(long inode) {
    return whole.usage(inode);
  }

  @Override
  public boolean hasInodePerVersion() {
    return whole.hasInodePerVersion();
  }
}
