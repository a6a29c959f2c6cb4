/**
 * A volume in memory, for tests of the file system that need no Redis and no object store. Start at
 * {@link io.larder.backend.memory.MemoryVolume}. {@code BackendContract} holds it to the real
 * volume.
 */
package io.larder.backend.memory;
