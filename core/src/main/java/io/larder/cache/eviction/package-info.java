/**
 * Indexes the blocks of one disk, and decides which to admit and which to evict. This package does
 * no I/O, and is private to the cache.
 *
 * <p>Start with {@link BlockIndex}, which the disks call. It keeps its entries in a {@link
 * BlockTable}, and leaves every decision of policy to the {@link Evictor}.
 *
 * <p>To add an eviction policy, add its name to {@link io.larder.config.EvictionPolicy}, and its
 * rules to {@link Evictor#admit} and {@link Evictor#victimFor}. The test class {@code Traces}
 * replays access patterns through every policy and prints their hit ratios.
 */
package io.larder.cache.eviction;
