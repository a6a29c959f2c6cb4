/**
 * The read path. Start at {@link io.larder.vfs.read.FileReader}. The other classes prefetch: within
 * a file ({@code ReadAhead}), across the files of a directory ({@code DirectoryReadAhead}), and
 * whole large files ({@code EagerLoader}). This package is private to the file system.
 */
package io.larder.vfs.read;
