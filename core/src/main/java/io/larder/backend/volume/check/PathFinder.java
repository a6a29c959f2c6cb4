package io.larder.backend.volume.check;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/**
 * Finds an inode's paths. Inodes store their parents but not their names, so it lists each
 * ancestor.
 */
public final class PathFinder {
  private final MetaReader metadata;

  public PathFinder(MetaReader metadata) {
    this.metadata = metadata;
  }

  /** Returns the inode's first path, or its number if it has none. */
  public String describe(long inode) {
    return pathsOf(inode).stream().findFirst().orElse("inode " + inode);
  }

  public List<String> pathsOf(long inode) {
    return inode == VolumeTree.ROOT ? List.of("/") : pathsOf(inode, 0);
  }

  private List<String> pathsOf(long inode, int depth) {
    if (inode == VolumeTree.ROOT || inode == VolumeTree.TRASH) {
      return List.of(inode == VolumeTree.ROOT ? "" : "/.trash");
    }
    Optional<InodeRecord> node =
        depth > VolumeTree.MAX_DEPTH ? Optional.empty() : metadata.find(inode);
    if (node.isEmpty()) {
      return List.of();
    }
    long recorded = node.get().attributes().parent();
    var paths = new ArrayList<String>();
    for (long parent : recorded == 0 ? metadata.parents(inode).keySet() : Set.of(recorded)) {
      for (String above : pathsOf(parent, depth + 1)) {
        metadata.forEachPage(
            parent,
            page ->
                page.stream()
                    .filter(child -> child.inode() == inode)
                    .forEach(child -> paths.add(above + "/" + child.name())));
      }
    }
    Collections.sort(paths);
    return paths;
  }
}
