package io.larder.backend.volume.claim;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;

/**
 * Removes trees by inode, so that it never follows a symbolic link. An entry that is already gone
 * is not an error.
 */
record TreeRemoval(MetaReader metadata, Session session) {
  private record Visit(long parent, Name name, long inode, boolean isEmptied) {}

  /**
   * Removes a directory and its contents. The directory itself is removed last, so an interrupted
   * call can be repeated.
   */
  void remove(long directory) {
    long parent = metadata.attributes(directory).parent();
    var names = new ArrayList<Name>();
    metadata.forEachPage(
        parent,
        page ->
            page.stream()
                .filter(child -> child.inode() == directory)
                .forEach(child -> names.add(child.name())));
    if (names.isEmpty()) {
      throw new LarderException(
          Reason.OVERLOADED, "the directory with inode " + directory + " is being moved");
    }
    remove(new Visit(parent, names.getFirst(), directory, false));
  }

  void remove(long parent, Name name) {
    metadata
        .lookup(parent, name)
        .ifPresent(found -> remove(new Visit(parent, name, found.inode(), false)));
  }

  private void remove(Visit top) {
    var visits = new ArrayDeque<>(List.of(top));
    while (!visits.isEmpty()) {
      Visit visit = visits.pop();
      if (!visit.isEmptied()) {
        visits.push(new Visit(visit.parent(), visit.name(), visit.inode(), true));
        metadata.forEachPage(
            visit.inode(),
            page ->
                page.forEach(
                    child -> {
                      if (child
                          .node()
                          .filter(node -> node.attributes().type() == FileType.DIRECTORY)
                          .isPresent()) {
                        visits.push(new Visit(visit.inode(), child.name(), child.inode(), false));
                      } else {
                        unlink(visit.inode(), child.name());
                      }
                    }));
      } else if (!removeIfEmpty(visit.parent(), visit.name())) {
        throw new LarderException(
            Reason.NOT_EMPTY, "files are still being made in '" + visit.name() + "'");
      }
    }
  }

  private void unlink(long directory, Name name) {
    try {
      session.removeAndDiscard(directory, name, false);
    } catch (LarderException e) {
      requireGone(e);
    }
  }

  boolean removeIfEmpty(long parent, Name name) {
    return removeIfEmpty(session.tree(), parent, name);
  }

  /** Removes a directory if it is empty, and returns whether it is now gone. */
  static boolean removeIfEmpty(TreeWriter tree, long parent, Name name) {
    try {
      tree.remove(null, parent, name, true);
    } catch (LarderException e) {
      if (e.reason() == Reason.NOT_EMPTY) {
        return false;
      }
      requireGone(e);
    }
    return true;
  }

  private static void requireGone(LarderException failure) {
    if (failure.reason() != Reason.NO_SUCH_NAME && failure.reason() != Reason.NO_SUCH_ENTRY) {
      throw failure;
    }
  }
}
