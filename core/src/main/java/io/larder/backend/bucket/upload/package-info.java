/**
 * Writes to a bucket. Start at {@link io.larder.backend.bucket.upload.PendingUploads}, which turns
 * a written file into an object. {@code WriteRequests} makes the requests, and {@code CacheUpdater}
 * keeps the block cache in step with them.
 */
package io.larder.backend.bucket.upload;
