/**
 * Resident files: large files that the cache holds whole and at their own offsets, so that the
 * kernel can read them without the server.
 *
 * <p>A resident file is only another way to store its blocks. Each of them keeps its entry in the
 * cache's index, so the size limit, pins, eviction and the group need know nothing of resident
 * files. When one of its blocks leaves the cache, the whole file does.
 *
 * <p>Start at {@link io.larder.cache.resident.ResidentFiles}. The files on disk are the business of
 * {@link io.larder.cache.disk.ResidentStore}.
 */
package io.larder.cache.resident;
