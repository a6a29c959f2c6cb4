/**
 * Tests of existing buckets through real mounts, with rclone as the other client. Start with {@link
 * BucketTest}.
 */
package io.larder.e2e.bucket;
