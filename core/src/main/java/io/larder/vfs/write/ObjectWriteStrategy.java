package io.larder.vfs.write;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.cache.Retention;
import io.larder.vfs.OpenFile;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.spi.ObjectWriter;
import java.time.Instant;
import java.util.List;
import java.util.OptionalLong;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Writes files through {@link ObjectWriteHandle}s, for a back end that stores each as one object.
 */
final class ObjectWriteStrategy implements WriteStrategy, ObjectWriter.OpenFileAccess {
  private final Environment env;
  private final ObjectWriter objects;
  private final Uploader uploader;
  private final OpenFiles files;
  private final PathRules rules;

  private ObjectWriteStrategy(
      Environment env, ObjectWriter objects, Uploader uploader, OpenFiles files, PathRules rules) {
    this.env = env;
    this.objects = objects;
    this.uploader = uploader;
    this.files = files;
    this.rules = rules;
  }

  static WriteStrategy connectedTo(
      Environment env, ObjectWriter objects, Uploader uploader, OpenFiles files, PathRules rules) {
    var strategy = new ObjectWriteStrategy(env, objects, uploader, files, rules);
    objects.connect(strategy);
    return strategy;
  }

  @Override
  public boolean writesWholeFiles() {
    return true;
  }

  @Override
  public void resume() {
    objects.resume();
  }

  @Override
  public void prepareOpen(long inode) {
    ObjectWriteHandle handle = handleOf(inode);
    objects.prepareOpen(inode, handle != null && handle.isOpen());
  }

  @Override
  public WriteHandle newHandle(FileState state, FileReader reader) {
    long inode = state.inode();
    Runnable invalidate = () -> invalidate(inode);
    return new ObjectWriteHandle(
        state,
        objects,
        new ObjectStream(inode, objects, new FileWriter(env, inode, uploader, invalidate), reader),
        uploader.recovery().marks(),
        invalidate);
  }

  /** If nobody has the file open for writing, the object is replaced at once. */
  @Override
  public void prepareTruncate(
      long inode, long lengthBytes, OptionalLong process, Supplier<OpenFile> openForWriting) {
    ObjectWriteHandle handle = handleOf(inode);
    if (handle != null && handle.isOpen()) {
      handle.truncate(process, lengthBytes);
      return;
    }
    try (OpenFile file = openForWriting.get()) {
      requireNonNull(handleOf(inode)).truncate(process, lengthBytes);
      file.sync();
    }
  }

  @Override
  public void prepareAllocate(long inode, Allocation range) {
    requireNonNull(handleOf(inode)).allocate(range);
  }

  /** An unfinished object is discarded, because publishing it would show a part of a file. */
  @Override
  public void finishAll() {
    files.inodes().stream()
        .map(this::handleOf)
        .filter(handle -> handle != null && handle.isOpen())
        .forEach(ObjectWriteHandle::abandon);
  }

  /** The cast is safe, because {@link #newHandle} has created all of the mount's write handles. */
  private @Nullable ObjectWriteHandle handleOf(long inode) {
    return (ObjectWriteHandle) files.writeHandleOf(inode);
  }

  @Override
  public List<Long> inodes() {
    return files.inodes();
  }

  @Override
  public boolean isOpen(long inode) {
    return files.handleCount(inode) > 0;
  }

  @Override
  public long uncommittedEnd(long inode) {
    return files.unflushed(inode).end();
  }

  @Override
  public Retention retention(long inode) {
    return rules.forWriting(inode);
  }

  @Override
  public void publish(long inode) {
    ObjectWriteHandle handle = handleOf(inode);
    if (handle != null) {
      handle.publish();
    }
  }

  @Override
  public void setModified(long inode, Instant time) {
    FileWriter writer = files.writerOf(inode);
    if (writer != null) {
      writer.setModified(time);
    }
  }

  @Override
  public void invalidate(long inode) {
    files.changed(inode);
  }

  @Override
  public boolean keepUnlinked(long inode) {
    return files.keepUnlinked(inode);
  }
}
