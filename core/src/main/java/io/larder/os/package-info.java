/**
 * Linux's system calls, made through {@code java.lang.foreign}: descriptors, mounts, Unix sockets
 * and {@code /proc}. Mounting is in {@code core} because both the supervisor and the node plugin
 * need it. Start at {@link io.larder.os.Posix}. {@code buffer} has the pool of off-heap buffers,
 * and {@code shm} has tables in shared memory.
 */
package io.larder.os;
