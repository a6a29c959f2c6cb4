package io.larder.engine;

import io.larder.base.Health;
import io.larder.fs.Source;
import io.larder.group.RedisRegistry;
import io.larder.group.Registry;
import io.larder.meta.Redis;
import io.larder.volume.Volume;

/** A volume as a {@link Backend}. It takes the volume. */
public record VolumeBackend(Volume volume) implements Backend {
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
  public Source source() {
    return volume.source();
  }

  @Override
  public boolean hasRedis() {
    return true;
  }

  @Override
  public Redis redis() {
    return volume.redis();
  }

  @Override
  public Registry registry(String group) {
    return new RedisRegistry(volume.redis(), volume.uuid(), group);
  }

  @Override
  public Health health() {
    return volume.health();
  }

  @Override
  public void checkStore() {
    volume.checkStore();
  }

  @Override
  public void checkStoreIfReachable() {
    volume.checkStoreIfReachable();
  }

  @Override
  public void prepareStore() {
    volume.prepareStore();
  }

  @Override
  public void close() {
    volume.close();
  }
}
