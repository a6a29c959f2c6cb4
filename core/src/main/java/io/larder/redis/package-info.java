/**
 * A Redis client on top of Jedis, with Sentinel, Cluster, TLS, retries and Lua scripts. It knows
 * nothing of volumes or cache groups. Start at {@link io.larder.redis.RedisClient}.
 */
package io.larder.redis;
