package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.ChangeFeed;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.JobSchedule;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaLoader;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.MetaScanner;
import io.larder.backend.volume.meta.MetaWriter;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.backend.volume.meta.SessionRegistry;
import io.larder.backend.volume.meta.SettingsStore;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.coordination.Coordinator;
import io.larder.coordination.redis.RedisCoordinator;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisUrl;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.Supplier;

/** The metadata engine for Redis, with Sentinel and Cluster, in the layout that JuiceFS uses. */
public final class RedisEngine implements MetaEngine {
  private final Environment env;
  private final RedisClient redis;

  /** Takes ownership of the client. */
  public RedisEngine(Environment env, RedisClient redis) {
    this.env = env;
    this.redis = redis;
  }

  /**
   * Connects at the first call. Each new connection takes its password from the current {@code
   * access}, so that a rotated password takes effect without a restart.
   */
  public static RedisEngine open(Environment env, Supplier<Access> access, OutageTracker outage) {
    var logins = new RedisLogins(access);
    return new RedisEngine(env, RedisClient.at(RedisUrl.of(access.get()), logins, outage));
  }

  @Override
  public String url() {
    return redis.url().toString();
  }

  @Override
  public String describe() {
    return "Redis at " + redis.url();
  }

  @Override
  public MetaEngine with(RetryPolicy retryPolicy) {
    return new RedisEngine(env, redis.with(retryPolicy));
  }

  @Override
  public void requirePrimary() {
    redis.requireMaster();
  }

  @Override
  public Instant time() {
    return redis.time();
  }

  @Override
  public SettingsStore settings() {
    return new RedisSettingsStore(redis);
  }

  @Override
  public MetaReader reader() {
    return new RedisMetaReader(redis);
  }

  @Override
  public MetaReader reader(Consumer<String> generationCheck) {
    return new RedisMetaReader(redis, generationCheck);
  }

  @Override
  public MetaWriter writer(MetaWriter.Context context) {
    return new RedisMetaWriter(env, new ScriptRunner(env, redis, context));
  }

  @Override
  public SessionRegistry sessions() {
    return new RedisSessionRegistry(redis);
  }

  @Override
  public Incarnations newIncarnations(VolumeSettings settings) {
    return new RedisIncarnations(redis, settings);
  }

  @Override
  public MetaScanner scanner() {
    return new RedisScanner(redis);
  }

  @Override
  public JobSchedule jobs() {
    return new RedisJobSchedule(redis);
  }

  @Override
  public void requireLoadable() {
    RedisLoader.requireLoadable(redis);
  }

  @Override
  public MetaLoader newLoader() {
    return new RedisLoader(redis);
  }

  @Override
  public void repair(List<RecordWrite> writes) {
    redis.callAll(
        writes.stream().flatMap(write -> RedisRecordWrites.commandsFor(write).stream()).toList());
  }

  @Override
  public Optional<Supplier<ChangeFeed>> changeFeeds() {
    return Optional.of(() -> new RedisChangeFeed(redis));
  }

  @Override
  public Coordinator coordinator(String volumeUuid) {
    return new RedisCoordinator(redis, volumeUuid);
  }

  @Override
  public void close() {
    redis.close();
  }

  /** Fails if the metadata URL is not a valid Redis URL. */
  public static void checkUrl(Access access) {
    var _ = RedisUrl.of(access);
  }
}
