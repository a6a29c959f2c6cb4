package io.larder.coordination;

import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.coordination.redis.StandaloneRedisCoordinator;
import io.larder.group.membership.Registry;
import java.util.OptionalLong;
import java.util.function.LongFunction;

/**
 * A {@link Coordinator} for a bucket, which has no metadata server to share. It owns its
 * connections. Its server needs no persistence, because the members write their state again after
 * the server restarts.
 */
public interface StandaloneCoordinator extends Coordinator, AutoCloseable {
  /**
   * Returns a coordinator on the server that the credentials' metadata URL names. It connects on
   * first use.
   *
   * @param bucketId separates this bucket's state from that of others on the same server
   * @param bucketName is stored beside the id, for people who inspect the server
   */
  static StandaloneCoordinator open(
      Credentials credentials, String bucketId, String bucketName, OutageTracker outages) {
    return StandaloneRedisCoordinator.open(credentials, bucketId, bucketName, outages);
  }

  /** Throws if the metadata URL is malformed. It makes no request. */
  static void checkUrl(Access access) {
    StandaloneRedisCoordinator.checkUrl(access);
  }

  /**
   * Returns a registry that stores each directory's path with its access statistics. Other
   * processes need that, because they cannot resolve the inode numbers that a mount gave out.
   *
   * @param directoryPaths returns the path of an inode, or an empty string if it is unknown
   */
  Registry registry(String group, LongFunction<String> directoryPaths);

  /**
   * Records the bucket on the server, unless it is there already. Members can join only a
   * registered bucket, just as they can join only a formatted volume.
   */
  void register(RetryPolicy retryPolicy, long bareEtagSeconds);

  /**
   * What members have recorded of the bucket.
   *
   * @param bareEtagSeconds the time of the latest object whose blocks are named by its ETag alone;
   *     members of Larder 0.1.0 record none
   */
  record Registration(boolean isPresent, OptionalLong bareEtagSeconds) {}

  /** Returns once the server responds, or throws when the policy gives up. It writes nothing. */
  Registration registration(RetryPolicy retryPolicy);

  @Override
  void close();
}
