package io.larder.backend.bucket;

import io.larder.backend.BackendRuntime;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.backend.bucket.scratch.ScratchSpace;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.Origin;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/** The steps of {@link BucketRuntime} for one server in a simulation, with tiny parts. */
public final class SimulatedBucketRuntime {
  public static final int PART_BYTES = 16 << 10;

  private static final PartLayout LAYOUT = new PartLayout(PART_BYTES, 3, 2);
  private static final long MEMORY_BYTES = 16 << 20;

  private final Environment env;
  private final Options options;
  private final Metrics metrics;
  private final Bucket bucket;
  private final BucketOrigin origin;
  private FileSystem fileSystem;

  public SimulatedBucketRuntime(
      Environment env, PlainBucket store, Options options, Metrics metrics) {
    var access = Access.of(Map.of("source", "s3://memory", "access-key", Access.ANONYMOUS), false);
    this.env = env;
    this.options = options;
    this.metrics = metrics;
    this.bucket =
        new Bucket(
            env, new Credentials(env, access), options, new BackendHealth(env), (_, _) -> store);
    this.origin = new BucketOrigin(env, bucket, options, metrics);
  }

  public Origin origin() {
    return origin;
  }

  public FileSystem mount(
      RecoveryState recovery,
      BlockCache cache,
      List<Path> disks,
      BackendRuntime.FileSystemFactory factory) {
    var context =
        new BucketTree.MountContext(
            recovery,
            MEMORY_BYTES,
            () -> fileSystem == null ? List.of() : fileSystem.heldInodes(),
            disks.stream().findFirst(),
            cache,
            origin);
    BucketTree tree = BucketTree.of(env, bucket, context, options, metrics);
    var places = new ScratchSpace.Places(recovery, disks, MEMORY_BYTES);
    fileSystem =
        factory.create(
            tree.metadataReader(), tree.writableBackend(context, places, LAYOUT, options, metrics));
    return fileSystem;
  }
}
