package io.larder.backend;

import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.Origin;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.spi.WritableBackend;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** The parts of a running mount or cache server that differ between a volume and a bucket. */
public interface BackendRuntime {
  /**
   * What they are made with. {@code closers} takes what is to be closed, in the order of opening.
   */
  record Setting(
      Options options, MemoryBudget budget, Metrics metrics, Consumer<Runnable> closers) {}

  /** Makes the file system over a tree, which is read-only with no destination. */
  interface Mounter {
    FileSystem mount(MetadataReader source, @Nullable WritableBackend destination);
  }

  int blockBytes();

  /** What is left of the budget's buffers for plain blocks. */
  long bufferBytes();

  Origin origin();

  long downloadedBytes();

  /** {@code directories} are this back end's on each cache disk. */
  void attach(BlockCache cache, List<Path> directories);

  FileSystem mount(RecoveryState journal, boolean isTakeOver, String mountPoint, Mounter mounter);

  /** Why a mount that was to be writable is not. */
  Optional<String> readOnlyBecause();

  /** For a process that serves a group and runs no job's I/O. */
  void startUpkeep();

  Staging.Backlog hurryUploads();

  /** After the file system is closed. */
  void finish();

  InodeInfo inspect(long root, long inode);
}
