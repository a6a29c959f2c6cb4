package io.larder.backend.bucket;

import static java.util.Objects.requireNonNull;

import io.larder.backend.BackendRuntime;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.backend.bucket.scratch.ScratchSpace;
import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockCache;
import io.larder.cache.Origin;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.coordination.StandaloneCoordinator;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The parts that a mount or a cache server runs for a bucket: its origin of blocks, its tree, and
 * its registration with the coordinator of its cache groups.
 */
final class BucketRuntime implements BackendRuntime {
  private static final Logger LOG = LoggerFactory.getLogger(BucketRuntime.class);

  /** The inode table gets the memory limit divided by this. */
  private static final int INODE_TABLE_DIVISOR = 40;

  private static final long MAX_INODE_TABLE_BYTES = 256 * Units.MIB;

  /** Scratch files that have no disk may take the memory limit divided by this. */
  private static final int SCRATCH_MEMORY_DIVISOR = 16;

  /**
   * A member registers the bucket again at this interval, so the coordinator's server needs no
   * persistence.
   */
  private static final Duration REGISTER_EVERY = Duration.ofSeconds(2);

  private final Environment env;
  private final BucketBackend backend;
  private final Context context;
  private final Options options;
  private final BucketOrigin origin;
  private final long inodeTableBytes;
  private final BareEtagLimit bareEtags;
  private List<Path> directories = List.of();
  private @Nullable BlockCache cache;
  private volatile @Nullable FileSystem fileSystem;
  private volatile @Nullable BucketTree mountedTree;

  BucketRuntime(Environment env, BucketBackend backend, Context context) {
    this.env = env;
    this.backend = backend;
    this.context = context;
    this.options = context.options();
    this.origin = new BucketOrigin(env, backend.bucket(), options, context.metrics());
    this.inodeTableBytes =
        Math.min(MAX_INODE_TABLE_BYTES, context.budget().limitBytes() / INODE_TABLE_DIVISOR);
    this.bareEtags =
        new BareEtagLimit(
            env,
            context.budget().cacheBytes() > 0
                ? List.of()
                : options.get(Settings.CACHE_DIR).resolve().stream()
                    .map(disk -> disk.resolve(backend.id()))
                    .toList());
    if (!options.get(GroupSettings.NAME).isEmpty()) {
      // A client writes nothing to the coordinator. It only waits for it, as a volume's client
      // waits for its metadata server.
      StandaloneCoordinator coordinator = backend.bucket().coordinator();
      bareEtags.adopt(coordinator.registration(startRetryPolicy()));
      if (!options.get(GroupSettings.NO_SHARING)) {
        coordinator.register(startRetryPolicy(), bareEtags.seconds());
        // Another member may have registered first.
        bareEtags.adopt(coordinator.registration(startRetryPolicy()));
        context
            .closers()
            .accept(
                env.everyUntilInterrupted("bucket-register", REGISTER_EVERY, this::registerAgain)
                    ::close);
      }
    }
  }

  private RetryPolicy startRetryPolicy() {
    return backend.waitsOutOutage() ? Settings.retryPolicy(options) : RetryPolicy.ofRetries(1);
  }

  private void registerAgain() {
    try {
      backend.bucket().coordinator().register(RetryPolicy.ofRetries(0), bareEtags.seconds());
    } catch (LarderException e) {
      // The member's heartbeat already warns about this outage.
      LOG.debug("cannot register the bucket: {}", e.getMessage());
    }
  }

  @Override
  public int blockBytes() {
    return ObjectVersion.BLOCK_BYTES;
  }

  /**
   * Returns the whole buffer budget. The inode table needs none of it, because it uses the shared
   * memory in which a volume tracks the kernel's pages.
   */
  @Override
  public long bufferBytes() {
    return context.budget().bufferBytes();
  }

  @Override
  public Origin origin() {
    return origin;
  }

  @Override
  public long downloadedBytes() {
    return origin.downloadedBytes();
  }

  @Override
  public void attach(BlockCache cache, List<Path> directories) {
    this.cache = cache;
    this.directories = context.budget().cacheBytes() > 0 ? List.of() : directories;
    bareEtags.store(this.directories);
    bareEtags.applyTo(backend.bucket(), /* isChecked= */ false);
  }

  @Override
  public FileSystem mount(
      RecoveryState recoveryState,
      boolean isTakeOver,
      String mountPoint,
      FileSystemFactory factory) {
    // Peers and inherited inodes of Larder 0.1.0 also name later objects by their ETags alone.
    bareEtags.applyTo(backend.bucket(), !isTakeOver && options.get(GroupSettings.NAME).isEmpty());
    var mounted =
        new BucketTree.MountContext(
            recoveryState,
            inodeTableBytes,
            this::heldInodes,
            directories.stream().findFirst(),
            requireNonNull(cache),
            origin);
    BucketTree tree = BucketTree.of(env, backend.bucket(), mounted, options, context.metrics());
    context.closers().accept(tree::close);
    backend.useTree(tree);
    mountedTree = tree;
    if (backend.startupFailure().isPresent()
        && !backend.waitsOutOutage()
        && !tree.hasCachedRoot()) {
      throw backend.startupFailure().get();
    }

    FileSystem created =
        factory.create(
            tree.metadataReader(),
            BucketTree.isWritable(options)
                ? tree.writableBackend(
                    mounted,
                    new ScratchSpace.Places(
                        recoveryState,
                        directories,
                        context.budget().limitBytes() / SCRATCH_MEMORY_DIVISOR),
                    PartLayout.GROWING,
                    options,
                    context.metrics())
                : null);
    fileSystem = created;
    return created;
  }

  private Collection<Long> heldInodes() {
    FileSystem mounted = fileSystem;
    return mounted == null ? List.of() : mounted.heldInodes();
  }

  /** Returns nothing, because a bucket's mount is read-only only if its options say so. */
  @Override
  public Optional<String> readOnlyReason() {
    return Optional.empty();
  }

  /** Does nothing, because a bucket has no metadata of Larder's to back up. */
  @Override
  public void startMaintenance() {}

  /** Returns an empty backlog, because a bucket's writes are never staged. */
  @Override
  public Staging.Backlog expediteUploads() {
    return new Staging.Backlog(0, 0);
  }

  @Override
  public void finish() {
    Optional.ofNullable(mountedTree).ifPresent(BucketTree::deleteScratchFiles);
  }

  @Override
  public InodeInfo inspect(long root, long inode) {
    throw LarderException.unsupported(
        "this is a mount of "
            + backend.describe()
            + ", where each file is the object of the same name");
  }
}
