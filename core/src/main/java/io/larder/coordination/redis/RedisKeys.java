package io.larder.coordination.redis;

/** The names of the keys for coordination. Different releases share them, so they cannot change. */
public final class RedisKeys {
  /**
   * The key that holds a volume's settings, or marks a registered bucket. The scripts write nothing
   * while it is missing, so a database that was emptied stays empty and can be formatted again.
   */
  public static final String SETTINGS = "setting";

  /** The set of the names of all groups. */
  public static final String GROUPS = "larder:v1:groups";

  private RedisKeys() {}

  /** Returns the key of one part of a group's state, such as {@code members}. */
  public static String ofGroup(String group, String part) {
    return "larder:v1:group:" + group + ":" + part;
  }

  static String ofWarmup(String warmupId) {
    return "larder:v1:warmup:" + warmupId;
  }

  /** Returns the prefix of all of a bucket's keys, which lets it share a database with others. */
  static String prefixOfBucket(String bucketId) {
    return "larder:v1:bucket:" + bucketId + ":";
  }
}
