package io.larder.vfs.write;

import io.larder.base.concurrent.Environment;
import io.larder.vfs.OpenFile;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.spi.MetadataReader;
import java.util.OptionalLong;
import java.util.function.Supplier;

/**
 * How a mount writes files. The strategy creates each file's {@link WriteHandle}, and performs the
 * steps that differ between back ends but do not belong to an open file.
 */
public sealed interface WriteStrategy permits RandomWriteStrategy, ObjectWriteStrategy {
  /** Chooses the strategy for the uploader's back end. No other code makes this choice. */
  static WriteStrategy of(
      Environment env,
      MetadataReader metadata,
      Uploader uploader,
      OpenFiles files,
      PathRules rules) {
    return uploader
        .slices()
        .objectWriter()
        .map(objects -> ObjectWriteStrategy.connectedTo(env, objects, uploader, files, rules))
        .orElseGet(() -> new RandomWriteStrategy(env, metadata, uploader, files));
  }

  /**
   * Returns whether each file is stored as one object. Even an empty new file is then stored only
   * through a write handle, and all reads go through one too.
   */
  boolean writesWholeFiles();

  /** Called at a take-over, before the predecessor's unstored writes are resumed. */
  void resume();

  /**
   * Called before an existing file is opened for writing. Fails with {@code NO_SUCH_ENTRY} if the
   * caller must look the name up again.
   */
  void prepareOpen(long inode);

  /** Creates the write handle of a file. It may use the reader to copy the stored contents. */
  WriteHandle newHandle(FileState state, FileReader reader);

  /**
   * Called before a file's length is changed in its metadata.
   *
   * @param process the process that has called {@code ftruncate}; empty if a path named the file
   * @param openForWriting opens the file, in case that is needed; this method closes the result
   */
  void prepareTruncate(
      long inode, long lengthBytes, OptionalLong process, Supplier<OpenFile> openForWriting);

  /**
   * Called before a range is allocated or erased in the metadata of a file that is open for
   * writing.
   */
  void prepareAllocate(long inode, Allocation range);

  /** Called when the mount ends. Stores or discards the writes of the files that are still open. */
  void finishAll();
}
