/**
 * Formats and checks the volume or bucket of a FileSystem, and runs its embedded Redis and S3
 * store. Start with {@link io.larder.operator.filesystem.FileSystemReconciler}. {@code
 * EmbeddedModel} describes the servers, and {@code FileSystemProbe} makes all calls to Redis and
 * the object store.
 */
package io.larder.operator.filesystem;
