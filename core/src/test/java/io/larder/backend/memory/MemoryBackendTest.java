package io.larder.backend.memory;

import io.larder.base.concurrent.Environment;
import java.time.InstantSource;

class MemoryBackendTest extends BackendContract {
  private final MemoryVolume volume = new MemoryVolume(InstantSource.system(), BLOCK_BYTES);

  @Override
  protected Client connect() {
    var source = new MemoryMetadataReader(Environment.SYSTEM, volume, Network.PERFECT);
    var client = new MemoryClient(Environment.SYSTEM, volume, Network.PERFECT, volume.newId());
    return new Client(source, client.destination(), source);
  }
}
