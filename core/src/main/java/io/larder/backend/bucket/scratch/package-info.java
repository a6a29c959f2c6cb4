/**
 * Local space for the files that are being written to a bucket. Start at {@link
 * io.larder.backend.bucket.scratch.ScratchSpace}, which creates each {@code ScratchFile} on a cache
 * disk or in shared memory, and limits their total size.
 */
package io.larder.backend.bucket.scratch;
