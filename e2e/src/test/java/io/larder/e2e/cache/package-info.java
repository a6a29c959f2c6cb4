/**
 * Tests of a single mount's cache: what it downloads, prefetches and evicts, and how it handles bad
 * disks. Start with {@link LocalCacheTest}.
 */
package io.larder.e2e.cache;
