/**
 * The object store for the storage types {@code s3} and {@code minio}. This package is private to
 * {@code objectstore}. Start with {@link S3Store}.
 */
package io.larder.objectstore.s3;
