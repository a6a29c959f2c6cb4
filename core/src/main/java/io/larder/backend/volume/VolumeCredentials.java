package io.larder.backend.volume;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.objectstore.StoreConfig;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisUrl;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What Redis and the object store are told of us now, by the user's credentials and the volume's
 * settings. What cannot be used, as in the middle of a change, leaves the last that could.
 */
final class VolumeCredentials {
  private static final Logger LOG = LoggerFactory.getLogger(VolumeCredentials.class);

  private record Keys(Access access, VolumeSettings settings, StoreConfig config) {}

  private final Credentials credentials;
  private RedisClient.Login redis;
  private @Nullable Keys keys;

  VolumeCredentials(Credentials credentials) {
    this.credentials = credentials;
    this.redis = loginOf(credentials.current());
  }

  private static RedisClient.Login loginOf(Access access) {
    RedisUrl url = RedisUrl.parse(access.metaUrl(), access.metaPassword());
    return new RedisClient.Login(url.user(), url.password(), access.sentinelPassword());
  }

  Access access() {
    return credentials.current();
  }

  synchronized RedisClient.Login forRedis() {
    try {
      redis = loginOf(credentials.current());
    } catch (LarderException e) {
      LOG.warn("keeping the password for Redis: {}", e.getMessage());
    }
    return redis;
  }

  @SuppressWarnings("ReferenceEquality")
  synchronized StoreConfig forStore(VolumeSettings settings) {
    Access access = credentials.current();
    Keys known = keys;
    if (known != null && known.access() == access && known.settings() == settings) {
      return known.config();
    }
    StoreConfig config;
    try {
      config = Volume.storeConfig(settings, access);
    } catch (LarderException e) {
      if (known == null) {
        throw e;
      }
      LOG.warn("keeping the object store's keys: {}", e.getMessage());
      config = known.config();
    }
    keys = new Keys(access, settings, config);
    return config;
  }
}
