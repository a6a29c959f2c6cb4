package io.larder.backend;

import io.larder.backend.bucket.Bucket;
import io.larder.backend.bucket.BucketBackend;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBackend;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.coordination.Coordinator;
import io.larder.coordination.redis.RedisCoordinator;
import io.larder.group.membership.Registry;
import io.larder.redis.RedisClient;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.ProgressStore;
import java.util.List;

/** What a file system's names and blocks come from: a volume, or a bucket as it is. */
public interface Backend extends AutoCloseable {
  /**
   * Fails at once, with the cause, if the access makes no sense or Redis holds no volume. See
   * {@link #checkStore}.
   */
  static Backend open(Environment env, Access access, Options options) {
    return open(env, new Credentials(env, access), options, new BackendHealth(env), false);
  }

  /** With {@code waits}, an outage of Redis is ridden out from the first call on. */
  static Backend open(
      Environment env,
      Credentials credentials,
      Options options,
      BackendHealth health,
      boolean waits) {
    return credentials.current().isBucket()
        ? new BucketBackend(env, new Bucket(env, credentials, options, health), options, waits)
        : new VolumeBackend(Volume.open(env, credentials, options, health, waits));
  }

  /** Tells it from all others, and names its directory on a cache disk. */
  String id();

  /** A volume's name, or a bucket's URL. */
  String name();

  /** For messages, as in "the volume 'data'". */
  String describe();

  MetadataReader source();

  /** Returns false for a bucket that was given no coordinator, and so can have no cache groups. */
  boolean hasCoordinator();

  /** Returns the coordinator of its cache groups and warm-ups, or throws if it has none. */
  Coordinator coordinator();

  /** Use {@link #hasCoordinator}. */
  default boolean hasRedis() {
    return hasCoordinator();
  }

  /** Use {@link #coordinator}. */
  default RedisClient redis() {
    return ((RedisCoordinator) coordinator()).client();
  }

  /** Returns the names of the cache groups that have ever had a member, if it can have any. */
  default List<String> groups() {
    return hasCoordinator() ? coordinator().groups() : List.of();
  }

  /** Returns the registry of a cache group's members. */
  default Registry registry(String group) {
    return coordinator().registry(group);
  }

  /** Returns the place where the warm-up with this id publishes its progress. */
  default ProgressStore progressStore(String warmupId) {
    return coordinator().progressStore(warmupId);
  }

  BackendHealth health();

  /** Fails, with the cause, unless the object store can be read and holds what it should. */
  void checkStore();

  /**
   * As {@link #checkStore}, but a store that is only unreachable passes: caches may have it all.
   */
  void checkStoreIfReachable();

  /** Makes the store's client now, and not for the first who needs it. */
  void prepareStore();

  /** The parts that a mount or a cache server runs for this back end. */
  BackendRuntime newRuntime(Environment env, BackendRuntime.Setting setting);

  @Override
  void close();
}
