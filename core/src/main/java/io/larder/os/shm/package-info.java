/**
 * Tables in shared memory that stay consistent if a process dies at any instruction. Start at
 * {@link io.larder.os.shm.SharedFile}.
 */
package io.larder.os.shm;
