/**
 * The state that a file system keeps in shared memory, so that another process can take the mount
 * over. Start at {@link io.larder.vfs.recovery.RecoveryState}. The layout is a format: a newer
 * server reads what an older one wrote.
 */
package io.larder.vfs.recovery;
