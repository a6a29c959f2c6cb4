package io.larder.backend.volume.tree;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalLong;
import java.util.function.Consumer;

/**
 * Removes trees by inode, so that it never follows a symbolic link. An entry that is already gone
 * is not an error.
 */
public record TreeRemoval(MetaReader metadata, Session session) {
  private static final Duration FREE_TIMEOUT = Duration.ofSeconds(20);

  private record Visit(long parent, Name name, long inode, boolean isEmptied) {}

  /** Runs the work in a session of its own, which {@code larder status} shows with this label. */
  public static void inSession(
      Environment env, Volume volume, String label, Consumer<TreeRemoval> work) {
    var blocks = BlockStore.forDeletion(env, volume);
    try (var session =
        new Session(
            env,
            volume,
            OptionalLong.empty(),
            label,
            Options.NONE.with(Settings.NO_BGJOB, "true"),
            blocks::delete)) {
      try {
        work.accept(new TreeRemoval(volume.metadata(), session));
        // The periodic cleanup deletes whatever is left after the timeout.
        session.awaitFreed(FREE_TIMEOUT);
      } finally {
        session.end();
      }
    }
  }

  /**
   * Removes a directory and its contents. The directory itself is removed last, so an interrupted
   * call can be repeated.
   */
  public void remove(long directory) {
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

  public void remove(long parent, Name name) {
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

  /**
   * Removes a tree that no program uses, such as a snapshot or an unfinished copy, in batches. See
   * {@link DataWriter#purge}.
   */
  public void purge(long parent, Name name, long expected) {
    session.data().purge(parent, name, expected, this::unlink);
  }

  private void unlink(long directory, Name name) {
    try {
      session.removeAndDiscard(directory, name, false);
    } catch (LarderException e) {
      requireGone(e);
    }
  }

  public boolean removeIfEmpty(long parent, Name name) {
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
