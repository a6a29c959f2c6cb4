package io.larder.backend.volume.claim;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.meta.CopyWriter;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.backend.volume.tree.TreeRemoval;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import java.util.Optional;
import java.util.function.LongConsumer;
import java.util.function.LongFunction;

/**
 * Makes a directory appear complete or not at all. It is prepared under a temporary name beside its
 * final place, and then renamed.
 *
 * <p>An attempt first purges whatever has the temporary name. That is the remainder of an attempt
 * that crashed, or the work of one that still runs in another process, which then fails at its next
 * step. So two attempts never mix their work.
 */
record AtomicDirectory(Environment env, Volume volume, long parent, Name temporaryName, Name name) {

  /**
   * What the directory is to hold.
   *
   * @param preparation is given the empty directory's inode
   * @param tag the name of the extended attribute that the directory gets as it is renamed
   * @param tagValue makes that attribute's value from the space that the copied entries take
   */
  record Content(
      Optional<CopySource> source,
      boolean isImmutable,
      LongConsumer preparation,
      Name tag,
      LongFunction<byte[]> tagValue) {}

  /** Creates the directory, unless something has its name. */
  void ensure(Content content) {
    discardUnfinished();
    if (exists()) {
      return;
    }
    var editor = TreeEditor.withoutSession(volume);
    long top = createTemporary(editor);
    try {
      content.preparation().accept(top);
      CopyWriter writer =
          volume.newWriterWithoutSession().copyInto(top, content.isImmutable(), editor.inodes());
      Optional<CopySource> source = content.source();
      long spaceBytes =
          source.map(from -> new TreeCopy(volume.metadata(), writer).copy(from, top)).orElse(0L);
      writer.publish(
          source.stream().mapToLong(CopySource::inode).findFirst(),
          parent,
          temporaryName,
          name,
          content.tag(),
          content.tagValue().apply(spaceBytes));
    } catch (LarderException e) {
      purge(temporaryName, top);
      if (!exists()) {
        throw e;
      }
    }
  }

  private long createTemporary(TreeEditor editor) {
    var node = new NewNode(FileType.DIRECTORY, 0700, 0, 0, 0, 0, NewNode.NO_TARGET);
    try {
      return editor.create(parent, temporaryName, node).inode();
    } catch (LarderException e) {
      throw e.reason() == Reason.EXISTS
          ? new LarderException(Reason.CURSOR_LOST, "another attempt has just begun", e)
          : e;
    }
  }

  private boolean exists() {
    return volume.metadata().lookup(parent, name).isPresent();
  }

  void discardUnfinished() {
    purge(temporaryName, 0);
  }

  /** The unfinished one goes first, so that it cannot be renamed after the other has gone. */
  void discard() {
    discardUnfinished();
    purge(name, 0);
  }

  private void purge(Name entry, long expected) {
    if (volume.metadata().lookup(parent, entry).isPresent()) {
      TreeRemoval.inSession(
          env, volume, "(deleting a copy)", removal -> removal.purge(parent, entry, expected));
    }
  }
}
