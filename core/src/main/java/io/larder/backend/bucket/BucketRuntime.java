package io.larder.backend.bucket;

import static java.util.Objects.requireNonNull;

import io.larder.backend.BackendRuntime;
import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockCache;
import io.larder.cache.Origin;
import io.larder.config.BucketSettings;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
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

/** A bucket's blocks, its tree, and its mark in the Redis of its groups. */
public final class BucketRuntime implements BackendRuntime {
  private static final Logger LOG = LoggerFactory.getLogger(BucketRuntime.class);

  private static final int LIMIT_PER_NODE_BYTE = 40;
  private static final long MAX_NODE_BYTES = 256 * Units.MIB;

  /** A Redis that holds only groups need keep nothing over a restart. */
  private static final Duration ADMIT_EVERY = Duration.ofSeconds(2);

  private final Environment env;
  private final BucketBackend backend;
  private final Setting setting;
  private final Options options;
  private final BucketOrigin origin;
  private final long nodeBytes;
  private List<Path> directories = List.of();
  private @Nullable BlockCache cache;
  private volatile @Nullable FileSystem fileSystem;

  public BucketRuntime(Environment env, BucketBackend backend, Setting setting) {
    this.env = env;
    this.backend = backend;
    this.setting = setting;
    this.options = setting.options();
    this.origin = new BucketOrigin(env, backend.bucket(), options, setting.metrics());
    this.nodeBytes = Math.min(MAX_NODE_BYTES, setting.budget().limitBytes() / LIMIT_PER_NODE_BYTE);
    if (!options.get(GroupSettings.NAME).isEmpty()) {
      if (options.get(GroupSettings.NO_SHARING)) {
        // A client writes nothing, and only waits as a volume's does.
        backend.bucket().coordinator().awaitServer(startPatience());
      } else {
        backend.bucket().coordinator().register(startPatience());
        setting
            .closers()
            .accept(env.everyUntilInterrupted("bucket-mark", ADMIT_EVERY, this::admitAgain)::close);
      }
    }
  }

  private RetryPolicy startPatience() {
    return backend.waits() ? Settings.patience(options) : RetryPolicy.ofRetries(1);
  }

  private void admitAgain() {
    try {
      backend.bucket().coordinator().register(RetryPolicy.ofRetries(0));
    } catch (LarderException e) {
      LOG.debug(
          "cannot mark the bucket in Redis: {}", e.getMessage()); // The member's heartbeat warns.
    }
  }

  @Override
  public int blockBytes() {
    return BucketTree.blockBytes();
  }

  /** The inodes take the shared memory that a volume's record of the kernel's pages would. */
  @Override
  public long bufferBytes() {
    return setting.budget().bufferBytes();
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
    this.directories = setting.budget().cacheBytes() > 0 ? List.of() : directories;
  }

  @Override
  public FileSystem mount(
      RecoveryState journal, boolean isTakeOver, String mountPoint, Mounter mounter) {
    var mounted =
        new BucketTree.Mounted(
            journal, nodeBytes, this::heldInodes, directories.stream().findFirst(), origin);
    BucketTree tree = BucketTree.of(env, backend.bucket(), mounted, options, setting.metrics());
    setting.closers().accept(tree::close);
    backend.use(tree);
    if (backend.unreachable().isPresent() && !backend.waits() && !tree.remembersTop()) {
      throw backend.unreachable().get();
    }
    boolean writes = options.get(BucketSettings.WRITABLE) && !options.get(Settings.READ_ONLY);
    FileSystem made =
        mounter.mount(
            tree.source(),
            writes
                ? tree.destination(requireNonNull(cache), origin, options, setting.metrics())
                : null);
    fileSystem = made;
    return made;
  }

  private Collection<Long> heldInodes() {
    FileSystem mounted = fileSystem;
    return mounted == null ? List.of() : mounted.heldInodes();
  }

  /** Only its options make a bucket's mount read-only. */
  @Override
  public Optional<String> readOnlyBecause() {
    return Optional.empty();
  }

  /** A bucket has no metadata of ours to back up. */
  @Override
  public void startUpkeep() {}

  /** Nothing is ever staged. */
  @Override
  public Staging.Backlog hurryUploads() {
    return new Staging.Backlog(0, 0);
  }

  /** It has no session to end. */
  @Override
  public void finish() {}

  @Override
  public InodeInfo inspect(long root, long inode) {
    throw LarderException.unsupported(
        "this is a mount of "
            + backend.describe()
            + ", where each file is the object of the same name");
  }
}
