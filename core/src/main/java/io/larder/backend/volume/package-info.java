/**
 * The back end for a volume in the JuiceFS community format, which has its metadata in a metadata
 * engine and its data in an object store. A file is divided into chunks of 64 MiB. A chunk is a
 * list of records that refer to immutable slices, and a slice is stored as blocks, one object each.
 *
 * <p>Start at {@link io.larder.backend.volume.Volume}, an open volume, and at {@link
 * io.larder.backend.volume.VolumeWriter} for what a writable mount adds. The inner packages are:
 *
 * <ul>
 *   <li>{@code format}: the stored values, such as inodes, slices and settings.
 *   <li>{@code meta}: the interface to the metadata engine, with one inner package for each engine.
 *   <li>{@code block}: the transfer of blocks, with compression and encryption.
 *   <li>{@code staging}: blocks that wait on a local disk, for {@code writeback}.
 *   <li>{@code maintenance}: compaction, deletion, expiry and quotas.
 *   <li>{@code check}: {@code fsck}, {@code gc} and {@code info}.
 *   <li>{@code dump}: dumps, loads and backups.
 *   <li>{@code claim}: the directories of Kubernetes claims.
 * </ul>
 *
 * <p>A new metadata engine goes in its own package under {@code meta}, and is opened in {@link
 * io.larder.backend.volume.MetaEngines}. A new option of {@code larder format} goes in {@link
 * io.larder.backend.volume.FormatSettings}.
 */
package io.larder.backend.volume;
