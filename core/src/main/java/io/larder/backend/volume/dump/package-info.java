/**
 * Saves and restores a volume's metadata as JuiceFS's JSON. Start at {@link
 * io.larder.backend.volume.dump.DumpWriter} for dumps, {@link
 * io.larder.backend.volume.dump.VolumeRestore} for loads, {@link
 * io.larder.backend.volume.dump.DirectoryRestore} for the restore of one directory, and {@link
 * io.larder.backend.volume.dump.BackupScheduler} for the periodic backups.
 */
package io.larder.backend.volume.dump;
