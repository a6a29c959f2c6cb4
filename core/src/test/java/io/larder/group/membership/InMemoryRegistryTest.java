package io.larder.group.membership;

import io.larder.group.TestGroup;
import java.time.Duration;
import java.time.Instant;

/** Runs the registry contract against the fake that the simulator uses. */
class InMemoryRegistryTest extends RegistryContract {
  private Instant now = Instant.parse("2026-01-01T00:00:00Z");
  private final InMemoryRegistry.Server server =
      new InMemoryRegistry.Server(() -> now, TestGroup.VOLUME);

  @Override
  protected Registry registry() {
    return new InMemoryRegistry(server, TestGroup.VOLUME, "gpu", () -> {});
  }

  @Override
  protected void elapse(Duration time) {
    now = now.plus(time);
  }

  @Override
  protected void reset(String volume) {
    server.reset(volume);
  }
}
