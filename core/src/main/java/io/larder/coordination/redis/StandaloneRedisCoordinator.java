package io.larder.coordination.redis;

import io.larder.base.LarderException;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.coordination.StandaloneCoordinator;
import io.larder.doctor.Finding;
import io.larder.group.membership.Registry;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisUrl;
import java.util.List;
import java.util.OptionalLong;
import java.util.function.LongFunction;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/** A bucket's coordinator in Redis. It uses the same keys as a volume's, under a prefix. */
public final class StandaloneRedisCoordinator extends RedisCoordinator
    implements StandaloneCoordinator {
  private static final Logger LOG = LoggerFactory.getLogger(StandaloneRedisCoordinator.class);

  private static final String BARE_ETAGS = "bare-etags";

  private final String bucketName;

  private StandaloneRedisCoordinator(RedisClient redis, String bucketId, String bucketName) {
    super(redis, bucketId);
    this.bucketName = bucketName;
  }

  /** See {@link StandaloneCoordinator#open}. */
  public static StandaloneCoordinator open(
      Credentials credentials, String bucketId, String bucketName, OutageTracker outages) {
    RedisClient redis =
        RedisClient.at(RedisUrl.of(credentials.current()), new CurrentLogin(credentials), outages);
    return new StandaloneRedisCoordinator(
        redis.under(RedisKeys.prefixOfBucket(bucketId)), bucketId, bucketName);
  }

  /** See {@link StandaloneCoordinator#checkUrl}. */
  public static void checkUrl(Access access) {
    var _ = RedisUrl.of(access);
  }

  @Override
  public Registry registry(String group, LongFunction<String> directoryPaths) {
    return new RedisRegistry(redis, volumeUuid, group, directoryPaths);
  }

  @Override
  public void register(RetryPolicy retryPolicy, long bareEtagSeconds) {
    RedisClient patient = redis.with(retryPolicy);
    // This goes first, as a registration without it is taken for one of Larder 0.1.0.
    patient.call(Command.SET, BARE_ETAGS, Long.toString(bareEtagSeconds), "NX");
    patient.call(Command.SET, RedisKeys.SETTINGS, volumeUuid + " " + bucketName, "NX");
  }

  @Override
  public Registration registration(RetryPolicy retryPolicy) {
    RedisClient patient = redis.with(retryPolicy);
    boolean hasSettings = !patient.call(Command.GET, RedisKeys.SETTINGS).isNil();
    String limit = patient.call(Command.GET, BARE_ETAGS).textOrEmpty();
    return limit.isEmpty()
        ? new Registration(hasSettings, OptionalLong.empty())
        : new Registration(
            true, OptionalLong.of(limit.matches("\\d{1,12}") ? Long.parseLong(limit) : 0));
  }

  @Override
  public List<Finding> diagnose() {
    return RedisChecks.of(redis, /* holdsVolume= */ false);
  }

  @Override
  public void close() {
    redis.close();
  }

  /**
   * Reads the user and the password for each new connection, so that they can be rotated. While the
   * credentials are malformed, as in the middle of an update, it returns the last valid ones.
   */
  private static final class CurrentLogin implements Supplier<RedisClient.Login> {
    private final Credentials credentials;
    private RedisClient.@Nullable Login lastValid;

    CurrentLogin(Credentials credentials) {
      this.credentials = credentials;
    }

    @Override
    public synchronized RedisClient.Login get() {
      Access access = credentials.current();
      try {
        lastValid = RedisClient.Login.of(access);
      } catch (LarderException e) {
        if (lastValid == null) {
          throw e;
        }
        LOG.warn("keeping the password for Redis: {}", e.getMessage());
      }
      return lastValid;
    }
  }
}
