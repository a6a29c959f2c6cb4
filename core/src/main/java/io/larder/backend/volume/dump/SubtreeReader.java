package io.larder.backend.volume.dump;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Passes one directory of a dump, with all that lies beneath it, to a listener, and skips the rest.
 */
final class SubtreeReader implements DumpVisitor {
  /**
   * Receives the entries. The first directory that is entered, and the last that is left, is the
   * top.
   */
  interface Listener {
    default void enterDirectory(Name name) {}

    default void leaveDirectory(DumpEntry directory) {}

    /** Receives any entry but a directory. Each hard link repeats its whole node. */
    void file(DumpEntry file);
  }

  private final List<Name> path;
  private final Listener listener;
  private final Map<Long, DumpFormat.Limits> quotas = new HashMap<>();
  private @Nullable VolumeSettings settings;
  private @Nullable DumpEntry found;

  SubtreeReader(List<Name> path, Listener listener) {
    this.path = path;
    this.listener = listener;
  }

  Optional<VolumeSettings> dumpedSettings() {
    return Optional.ofNullable(settings);
  }

  /** Returns the directory at the path, or empty if the dump has none there. */
  Optional<DumpEntry> directory() {
    return Optional.ofNullable(found);
  }

  @Override
  public void settings(VolumeSettings dumped) {
    settings = dumped;
  }

  @Override
  public void counters(DumpFormat.Counters dumped) {}

  @Override
  public void limit(long directory, DumpFormat.Limits limits) {
    quotas.put(directory, limits);
  }

  @Override
  public Node top(long inode, DumpFormat.Attr attr) {
    return new Entry("", Name.of(""), attr, 0, inode == VolumeTree.ROOT);
  }

  private final class Entry implements Node {
    private final String shownPath;
    private final Name name;
    private final DumpFormat.Attr attr;
    private final int depth;
    private final boolean isDirectory;

    /** Whether the entry is on the way to the path, or beneath it. */
    private final boolean isWanted;

    private final List<DumpFormat.Xattr> xattrs = new ArrayList<>();
    private final SortedMap<Long, List<Slice>> chunks = new TreeMap<>();
    private Name linkTarget = NewNode.NO_TARGET;
    private Optional<Acl> accessAcl = Optional.empty();
    private Optional<Acl> defaultAcl = Optional.empty();

    Entry(String shownPath, Name name, DumpFormat.Attr attr, int depth, boolean matches) {
      this.shownPath = shownPath;
      this.name = name;
      this.attr = attr;
      this.depth = depth;
      this.isDirectory = attr.fileType() == FileType.DIRECTORY;
      this.isWanted = matches && (isDirectory || depth > path.size());
      if (isSelected() && isDirectory) {
        listener.enterDirectory(name);
      }
    }

    private boolean isSelected() {
      return isWanted && depth >= path.size();
    }

    @Override
    public boolean wantsContents() {
      return isWanted;
    }

    @Override
    public void setTarget(byte[] target) {
      linkTarget = new Name(target);
    }

    @Override
    public void addXattr(DumpFormat.Xattr xattr) {
      xattrs.add(xattr);
    }

    @Override
    public void setAccessAcl(Acl acl) {
      accessAcl = Optional.of(acl);
    }

    @Override
    public void setDefaultAcl(Acl acl) {
      defaultAcl = Optional.of(acl);
    }

    @Override
    public void addChunk(DumpFormat.Chunk chunk) {
      List<Slice> visible = Slice.overlay(chunk.records(attr.inode(), attr.length()));
      if (!visible.isEmpty()) {
        chunks.put(chunk.index(), visible);
      }
    }

    /**
     * A dump may repeat an entry of a directory that shrank meanwhile, so only the first match
     * counts.
     */
    @Override
    public Node child(Name childName, DumpFormat.Attr childAttr) {
      boolean matches =
          found == null
              && isDirectory
              && (depth >= path.size() || childName.equals(path.get(depth)));
      return new Entry(shownPath + "/" + childName, childName, childAttr, depth + 1, matches);
    }

    @Override
    public void end() {
      if (!isSelected()) {
        return;
      }
      var entry =
          new DumpEntry(
              shownPath,
              name,
              attr.toAttributes(attr.inode(), attr.nlink(), attr.length(), 0),
              linkTarget,
              xattrs,
              accessAcl,
              defaultAcl,
              Optional.ofNullable(quotas.get(attr.inode())),
              chunks);
      if (!isDirectory) {
        listener.file(entry);
        return;
      }
      listener.leaveDirectory(entry);
      if (depth == path.size()) {
        found = entry;
      }
    }
  }
}
