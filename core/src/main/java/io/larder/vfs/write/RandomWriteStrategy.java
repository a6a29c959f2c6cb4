package io.larder.vfs.write;

import io.larder.base.concurrent.Environment;
import io.larder.vfs.OpenFile;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.spi.MetadataReader;
import java.util.OptionalLong;
import java.util.function.Supplier;

/** Writes files through {@link RandomWriteHandle}s, for a back end that stores them as slices. */
final class RandomWriteStrategy implements WriteStrategy {
  private final Environment env;
  private final MetadataReader metadata;
  private final Uploader uploader;
  private final OpenFiles files;

  RandomWriteStrategy(
      Environment env, MetadataReader metadata, Uploader uploader, OpenFiles files) {
    this.env = env;
    this.metadata = metadata;
    this.uploader = uploader;
    this.files = files;
  }

  @Override
  public boolean writesWholeFiles() {
    return false;
  }

  /** The slices are all that there is to resume. */
  @Override
  public void resume() {}

  @Override
  public void prepareOpen(long inode) {
    metadata.requireCurrent(inode);
  }

  @Override
  public WriteHandle newHandle(FileState state, FileReader reader) {
    long inode = state.inode();
    return new RandomWriteHandle(
        state, new FileWriter(env, inode, uploader, () -> files.changed(inode)));
  }

  /** A truncation changes only metadata here, so there is nothing to prepare. */
  @Override
  public void prepareTruncate(
      long inode, long lengthBytes, OptionalLong process, Supplier<OpenFile> openForWriting) {}

  @Override
  public void prepareAllocate(long inode, Allocation range) {}

  @Override
  public void finishAll() {
    uploader.flushAll();
  }
}
