/**
 * The back end that shows an existing bucket as a file system, with one file for each object. Start
 * at {@link io.larder.backend.bucket.BucketBackend}. {@code BucketTree} wires the parts together,
 * {@code BucketOrigin} downloads blocks, and {@code BucketRequests} retries requests and detects
 * outages.
 *
 * <ul>
 *   <li>{@code listing} lists directories and caches the results.
 *   <li>{@code inode} gives objects their inode numbers.
 *   <li>{@code upload} turns written files into objects.
 *   <li>{@code scratch} keeps the bytes of those files that a program may need again.
 * </ul>
 */
package io.larder.backend.bucket;
