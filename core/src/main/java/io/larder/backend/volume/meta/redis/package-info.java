/**
 * The metadata engine for Redis, in the layout that JuiceFS uses. Start at {@link
 * io.larder.backend.volume.meta.redis.RedisEngine}. {@code RedisKeys} lists the keys.
 *
 * <p>Each change is one Lua script, which {@code ScriptRunner} runs. The scripts are resources of
 * this package, and hold the POSIX rules; read {@code lib/begin.lua} first.
 */
package io.larder.backend.volume.meta.redis;
