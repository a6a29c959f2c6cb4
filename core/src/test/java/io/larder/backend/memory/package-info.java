/**
 * An in-memory volume, for tests of the file system that need neither Redis nor an object store.
 * Start at {@link io.larder.backend.memory.MemoryVolume}. {@code BackendContract} checks that it
 * behaves like the real volume.
 */
package io.larder.backend.memory;
