/**
 * The object store for the storage type {@code file}. {@link DirectoryStore} keeps each object as a
 * file. This package is private to {@code objectstore}.
 */
package io.larder.objectstore.file;
