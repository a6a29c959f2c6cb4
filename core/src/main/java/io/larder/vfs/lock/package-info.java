/**
 * The {@code flock} and POSIX locks of a mount. Start at {@link io.larder.vfs.lock.FileLocks},
 * which takes and releases them. {@link io.larder.vfs.lock.HeldLocks} detects locks that the back
 * end has lost.
 */
package io.larder.vfs.lock;
