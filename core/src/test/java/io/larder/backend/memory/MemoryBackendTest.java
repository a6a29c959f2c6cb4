package io.larder.backend.memory;

import io.larder.base.concurrent.Environment;
import java.time.InstantSource;

/**
 * Runs the back end contract against the in-memory volume, so that the fake behaves like the real
 * one.
 */
class MemoryBackendTest extends BackendContract {
  private final MemoryVolume volume = new MemoryVolume(InstantSource.system(), BLOCK_BYTES);

  @Override
  protected Client connect() {
    var metadata = new MemoryMetadataReader(Environment.SYSTEM, volume, Network.PERFECT);
    var client = new MemoryClient(Environment.SYSTEM, volume, Network.PERFECT, volume.newId());
    return new Client(metadata, client.writableBackend(), metadata);
  }
}
