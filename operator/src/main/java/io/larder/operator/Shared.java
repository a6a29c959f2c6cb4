package io.larder.operator;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.Environment;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;

/** What the reconcilers have in common. */
record Shared(
    Installation installation,
    StatusWriter writer,
    OpenBackends backends,
    Applier applier,
    Watches watches) {
  /**
   * A reconciliation that keeps failing, as when the API server refuses us, is never put off for
   * longer.
   */
  static final long RETRY_SECONDS = 20;

  Shared(Environment env, Installation installation) {
    this(
        installation,
        new StatusWriter(env::now),
        new OpenBackends(env, installation),
        new Applier(env),
        new Watches());
  }

  EmbeddedServers servers(KubernetesClient client, FileSystem fileSystem) {
    return new EmbeddedServers(client, applier, new EmbeddedModel(fileSystem, installation));
  }
}
