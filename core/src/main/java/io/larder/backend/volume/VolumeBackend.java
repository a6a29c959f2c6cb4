package io.larder.backend.volume;

import io.larder.backend.Backend;
import io.larder.backend.BackendRuntime;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.coordination.Coordinator;
import io.larder.vfs.spi.MetadataReader;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A volume as a {@link Backend}. It owns the volume, and closes it. */
public record VolumeBackend(Volume volume) implements Backend {
  private static final Logger LOG = LoggerFactory.getLogger(VolumeBackend.class);

  @Override
  public String id() {
    return volume.uuid();
  }

  @Override
  public String name() {
    return volume.settings().name();
  }

  @Override
  public String describe() {
    return "the volume '" + volume.settings().name() + "'";
  }

  @Override
  public MetadataReader metadataReader() {
    return volume.metadataReader();
  }

  @Override
  public boolean hasCoordinator() {
    return true;
  }

  @Override
  public Coordinator coordinator() {
    return volume.coordinator();
  }

  @Override
  public BackendHealth health() {
    return volume.health();
  }

  @Override
  public void checkStore() {
    volume.checkStore();
  }

  @Override
  public void startWithoutStore(LarderException failure) {
    LOG.warn("only cached data can be read for now: {}", failure.getMessage());
  }

  @Override
  public void prepareStore() {
    volume.prepareStore();
  }

  @Override
  public BackendRuntime newRuntime(Environment env, BackendRuntime.Context context) {
    return new VolumeRuntime(env, volume, context);
  }

  @Override
  public void close() {
    volume.close();
  }
}
