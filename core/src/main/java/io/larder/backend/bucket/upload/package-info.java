/**
 * Turns written files into objects. Start at {@link
 * io.larder.backend.bucket.upload.PendingUploads}, which the file system calls. For each file,
 * {@code PendingContents} knows where its bytes are, and {@code ObjectUpload} sends them. {@code
 * WriteRequests} makes the requests, and {@code CacheUpdater} keeps the block cache in step.
 */
package io.larder.backend.bucket.upload;
