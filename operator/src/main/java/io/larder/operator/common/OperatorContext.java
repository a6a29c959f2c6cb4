package io.larder.operator.common;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.concurrent.Environment;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.operator.filesystem.EmbeddedModel;
import io.larder.operator.filesystem.EmbeddedServers;

/** What the reconcilers have in common. */
public record OperatorContext(
    Installation installation,
    StatusWriter writer,
    BackendConnections backends,
    Applier applier,
    Watches watches) {
  /**
   * A reconciliation that keeps failing, as when the API server refuses us, is never put off for
   * longer.
   */
  public static final long RETRY_SECONDS = 20;

  public OperatorContext(Environment env, Installation installation) {
    this(
        installation,
        new StatusWriter(env::now),
        new BackendConnections(env, installation),
        new Applier(env),
        new Watches());
  }

  public EmbeddedServers servers(KubernetesClient client, FileSystem fileSystem) {
    return new EmbeddedServers(client, applier, new EmbeddedModel(fileSystem, installation));
  }
}
