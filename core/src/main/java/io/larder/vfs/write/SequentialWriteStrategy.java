package io.larder.vfs.write;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.vfs.OpenFile;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.spi.ObjectWriter;
import java.util.Objects;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Writes files through {@link SequentialWriteHandle}s, for a back end that stores each file as one
 * object.
 */
final class SequentialWriteStrategy implements WriteStrategy {
  private final Environment env;
  private final ObjectWriter objects;
  private final Uploader uploader;
  private final OpenFiles files;
  private final PathRules rules;

  SequentialWriteStrategy(
      Environment env, ObjectWriter objects, Uploader uploader, OpenFiles files, PathRules rules) {
    this.env = env;
    this.objects = objects;
    this.uploader = uploader;
    this.files = files;
    this.rules = rules;
  }

  @Override
  public boolean isSequential() {
    return true;
  }

  @Override
  public boolean needsHandleToCreate() {
    return true;
  }

  @Override
  public void prepareOpen(long inode) {
    objects.prepareOpen(inode, files.handleCount(inode) > 0);
  }

  @Override
  public WriteHandle newHandle(FileState state, FileReader reader) {
    long inode = state.inode();
    Runnable onChange = () -> files.changed(inode);
    return new SequentialWriteHandle(
        state,
        new FileWriter(env, inode, uploader, onChange),
        reader,
        objects,
        uploader.recovery().marks(),
        () -> rules.forWriting(inode),
        onChange);
  }

  /** If nobody has the file open for writing, the object is replaced at once. */
  @Override
  public void prepareTruncate(long inode, long lengthBytes, Supplier<OpenFile> openForWriting) {
    SequentialWriteHandle handle = handleOf(inode);
    if (handle != null && handle.isOpen()) {
      handle.truncate(lengthBytes);
      return;
    }
    try (OpenFile file = openForWriting.get()) {
      requireNonNull(handleOf(inode)).truncate(lengthBytes);
      file.sync();
    }
  }

  /** An unfinished object is discarded, because publishing it would show a part of a file. */
  @Override
  public void finishAll() {
    files.inodes().stream()
        .map(this::handleOf)
        .filter(Objects::nonNull)
        .forEach(SequentialWriteHandle::abandon);
  }

  /** The cast is safe, because {@link #newHandle} has created all of the mount's write handles. */
  private @Nullable SequentialWriteHandle handleOf(long inode) {
    return (SequentialWriteHandle) files.writeHandleOf(inode);
  }
}
