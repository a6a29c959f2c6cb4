/**
 * Clients for object stores.
 *
 * <p>Start with {@link ObjectStore}, the interface through which a volume stores its blocks, and
 * {@link StoreConfig}, which opens the store for a storage type. {@link PlainBucket} is the
 * separate S3 client for mounts of an existing bucket, whose objects others may replace.
 *
 * <p>Each kind of store has an inner package that is private to this one: {@code s3} for S3 and
 * compatible servers, and {@code file} for a directory. The package {@code http} is their HTTP
 * client. To add an object store, implement {@link ObjectStore} in a new package beside them, and
 * add its storage type to the switch in {@link StoreConfig}.
 */
package io.larder.objectstore;
