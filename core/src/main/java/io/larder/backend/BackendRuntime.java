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

/**
 * The parts of a running mount or cache server that differ between a volume and a bucket.
 *
 * <p>The caller first builds its block cache from {@link #origin}, {@link #blockBytes} and {@link
 * #bufferBytes}, and passes it to {@link #attach}. Then a mount calls {@link #mount}, and a cache
 * server starts the maintenance.
 */
public interface BackendRuntime {
  /**
   * What the caller provides to create a runtime.
   *
   * @param closers receives the action that closes each part, in the order in which the parts are
   *     opened; the caller runs them in reverse
   */
  record Context(
      Options options, MemoryBudget budget, Metrics metrics, Consumer<Runnable> closers) {}

  /**
   * Creates the file system over a back end's metadata. With no writable back end, it is read-only.
   */
  interface FileSystemFactory {
    FileSystem create(MetadataReader metadata, @Nullable WritableBackend writable);
  }

  int blockBytes();

  /** Returns how much of the budget's buffer memory is left for decoded blocks. */
  long bufferBytes();

  /** Returns the place from which the cache downloads the blocks that it lacks. */
  Origin origin();

  long downloadedBytes();

  /**
   * Connects the runtime to the block cache.
   *
   * @param directories this back end's directory on each cache disk
   */
  void attach(BlockCache cache, List<Path> directories);

  /**
   * Creates the mount's file system.
   *
   * @param isTakeOver whether this server continues a mount that an earlier server began
   */
  FileSystem mount(
      RecoveryState recoveryState,
      boolean isTakeOver,
      String mountPoint,
      FileSystemFactory factory);

  /** Returns why the mount is read-only, if its options asked for a writable one. */
  Optional<String> readOnlyReason();

  /**
   * Finds out now whether the mount is stale, and records that in the back end's health. It fails
   * fast in an outage. A mount that knows files only by their names is never stale.
   */
  default void checkStaleness() {}

  /**
   * Starts the background maintenance, such as backups. Cache servers call this, since they run no
   * job's I/O that it could slow down.
   */
  void startMaintenance();

  /** Starts uploading all staged blocks without their delay, and returns what is left to upload. */
  Staging.Backlog expediteUploads();

  /**
   * Finishes the pending uploads and ends the session. It is called after the file system is
   * closed.
   */
  void finish();

  /** Describes an inode for {@code larder info}. {@code root} is the mount's root directory. */
  InodeInfo inspect(long root, long inode);
}
