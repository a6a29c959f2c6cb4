/**
 * The back ends: the two kinds of storage that the one file system in {@code vfs} can run on. Start
 * at {@link io.larder.backend.Backend}, which is an open back end, and then read {@link
 * io.larder.backend.BackendRuntime}, which holds its parts of a running mount or cache server.
 *
 * <ul>
 *   <li>{@code volume} is a volume in the JuiceFS format, with metadata in a database and data in
 *       immutable blocks. A new metadata engine goes under {@code volume.meta}.
 *   <li>{@code bucket} shows an existing bucket as it is, with one file for each object.
 * </ul>
 *
 * <p>A new kind of back end gets a package beside these two, implements both interfaces and those
 * of {@code vfs.spi}, and is chosen in {@code Backend.open}. A new object store is not a back end,
 * and goes in {@code objectstore}.
 */
package io.larder.backend;
