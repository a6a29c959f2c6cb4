package io.larder.vfs.spi;

import io.larder.cache.Retention;
import java.util.Optional;

/**
 * A {@link SliceWriter} that takes only whole files, written in order. A file's slices then are the
 * parts of a <em>draft</em>: every block but its last is whole, and nobody sees any of it until it
 * is published. All that is known of a draft outlives the process.
 */
public interface ObjectWriter extends SliceWriter {
  /**
   * How far a draft has come.
   *
   * @param committedBytes how far the committed slices reach
   * @param keptBytes how much of the stored file it begins with
   * @param process the last to write to it; 0 if that is not known
   */
  record Progress(long committedBytes, long keptBytes, long process) {}

  /** Whoever has a file open for writing. */
  interface Author {
    Retention retention();

    /** Publishes the draft now, if there is one. */
    void publish();
  }

  @Override
  default UploadPolicy uploadPolicy() {
    return UploadPolicy.OBJECT_PARTS;
  }

  @Override
  default Optional<ObjectWriter> objectWriter() {
    return Optional.of(this);
  }

  long maxLengthBytes();

  /** The file's name, for messages. */
  String describe(long inode);

  /**
   * Comes before an open for writing. Fails with {@code NO_SUCH_ENTRY} after it has given the name
   * a new inode, if this one's contents must not change, as when it {@code isOpen}.
   */
  void prepare(long inode, boolean isOpen);

  void attach(long inode, Author author);

  void detach(long inode);

  /** Empty unless the file has a draft. A new file has one from the start. */
  Optional<Progress> draft(long inode);

  /**
   * Begins a draft. One that {@code continues} the stored file has that file's whole blocks
   * already, and must be given the rest again.
   */
  void begin(long inode, boolean continues);

  void noteWriter(long inode, long process);

  /** Makes the draft the file, once all its slices are committed. */
  void publish(long inode);

  /** Drops the draft. The name keeps what it had, under another inode. */
  void abort(long inode);
}
