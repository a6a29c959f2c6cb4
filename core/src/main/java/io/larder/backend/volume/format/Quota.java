package io.larder.backend.volume.format;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.redis.RedisReply;
import java.nio.ByteBuffer;

/** A limit on everything beneath a directory, and what is in use. A limit of 0 is none. */
public record Quota(long maxBytes, long maxInodes, long usedBytes, long usedInodes) {
  public static final String LIMITS_KEY = "dirQuota";
  public static final String USED_BYTES_KEY = "dirQuotaUsedSpace";
  public static final String USED_INODES_KEY = "dirQuotaUsedInodes";

  public static Quota decode(RedisReply limits, RedisReply usedBytes, RedisReply usedInodes) {
    if (limits.bytes().length != 2 * Long.BYTES) {
      throw new LarderException(Reason.CORRUPT, "a quota of the volume is damaged");
    }
    ByteBuffer in = ByteBuffer.wrap(limits.bytes());
    return new Quota(
        Math.max(0, in.getLong()),
        Math.max(0, in.getLong()),
        usedBytes.number(),
        usedInodes.number());
  }

  public byte[] encodeLimits() {
    return ByteBuffer.allocate(2 * Long.BYTES).putLong(maxBytes).putLong(maxInodes).array();
  }
}
