package io.larder.vfs;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.lock.FileLocks;
import io.larder.vfs.lock.HeldLocks;
import io.larder.vfs.recovery.FileMarks;
import io.larder.vfs.recovery.FileMarks.Mark;
import io.larder.vfs.spi.MetadataWriter;
import io.larder.vfs.write.FileWriter;
import io.larder.vfs.write.Uploader;
import java.util.ArrayList;
import java.util.function.LongFunction;

/**
 * Resumes the work that an earlier server of a writable mount left unfinished: the failures that
 * handles must still report, unstored writes, unlinked files and locks. The front end must first
 * attach the handles that were open, because each step depends on which files are open.
 */
final class TakeOver {
  private final Environment env;
  private final OpenFiles files;
  private final FileMarks marks;
  private final LongFunction<OpenFile> attachForWriting;

  TakeOver(
      Environment env, OpenFiles files, FileMarks marks, LongFunction<OpenFile> attachForWriting) {
    this.env = env;
    this.files = files;
    this.marks = marks;
    this.attachForWriting = attachForWriting;
  }

  void run(Uploader uploader, MetadataWriter tree, FileLocks locks) {
    restoreLockLosses();
    restoreWriteFailures();
    resumeWrites(uploader);
    discardClosedUnlinkedFiles(tree);
    locks.resume();
  }

  private void restoreLockLosses() {
    for (long inode : marks.filesWith(Mark.LOCKS_LOST)) {
      marks.set(inode, Mark.LOCKS_LOST, files.handleCount(inode) > 0);
      files.loseLocks(inode, HeldLocks.loss(inode));
    }
  }

  private void restoreWriteFailures() {
    for (long inode : marks.filesWith(Mark.WRITES_LOST)) {
      FileWriter writer = files.writerOf(inode);
      if (writer == null) {
        marks.set(inode, Mark.WRITES_LOST, false);
      } else {
        writer
            .failures()
            .add(
                new LarderException(
                    Reason.WRITES_LOST, "an earlier server of the mount could not store them"));
      }
    }
  }

  /**
   * Opens each file that has unstored writes, so that it has a writer to receive them. Closing such
   * a handle waits for the writes, so the handles are closed in the background.
   */
  private void resumeWrites(Uploader uploader) {
    var handles = new ArrayList<OpenFile>();
    uploader.recover(
        inode -> {
          handles.add(attachForWriting.apply(inode));
          // Otherwise a failure would stay on record until this handle is closed, and the next
          // server would report it to programs that opened the file after it.
          handles.getLast().stopReportingFailures();
          return requireNonNull(files.writerOf(inode));
        });
    env.start("inherited-writes", () -> handles.forEach(OpenFile::close));
  }

  private void discardClosedUnlinkedFiles(MetadataWriter tree) {
    tree.unlinkedFiles().stream()
        .filter(inode -> !files.keepUnlinked(inode))
        .forEach(tree::discard);
  }
}
