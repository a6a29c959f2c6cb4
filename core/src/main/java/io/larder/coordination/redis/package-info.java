/**
 * Coordination through Redis. Start at {@link io.larder.coordination.redis.RedisCoordinator}.
 * {@link io.larder.coordination.redis.RedisKeys} names the keys. An operation on several keys is a
 * Lua script among this package's resources, so it is atomic and uses the server's clock.
 */
package io.larder.coordination.redis;
