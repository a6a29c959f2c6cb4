package io.larder.operator.common;

import io.larder.base.concurrent.Environment;
import io.larder.crds.Installation;
import java.util.concurrent.Executor;

/**
 * The objects that all reconcilers share.
 *
 * @param probeExecutor runs the probes of every {@link ProbeEventSource}. It must give each its own
 *     thread, because hung probes would fill a pool and hold up the others.
 */
public record OperatorContext(
    Environment env,
    Installation installation,
    Executor probeExecutor,
    StatusWriter statusWriter,
    BackendConnections backends,
    ResourceCaches caches,
    PodRefusals refusals) {
  public OperatorContext(Environment env, Installation installation, Executor probeExecutor) {
    this(
        env,
        installation,
        probeExecutor,
        new StatusWriter(env::now),
        new BackendConnections(env, installation),
        new ResourceCaches(),
        new PodRefusals(env));
  }
}
