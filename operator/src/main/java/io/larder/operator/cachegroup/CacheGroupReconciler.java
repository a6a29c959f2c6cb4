package io.larder.operator.cachegroup;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.MaxReconciliationInterval;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.backend.Backend;
import io.larder.base.concurrent.Environment;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.group.membership.Registry;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.References;
import io.larder.warmup.Hotspots;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.TimeUnit;

/** Runs a CacheGroup's members, and reports what they say of themselves. */
@ControllerConfiguration(
    maxReconciliationInterval =
        @MaxReconciliationInterval(
            interval = OperatorContext.RETRY_SECONDS,
            timeUnit = TimeUnit.SECONDS))
public final class CacheGroupReconciler implements Reconciler<CacheGroup> {
  private static final Duration RECHECK_READY = Duration.ofSeconds(10);
  private static final Duration RECHECK_OTHERWISE = Duration.ofSeconds(3);

  private static final int HOTSPOTS = 5;

  /** By the back end's id. */
  private final Cache<String, Hotspots> hotspots;

  private final Environment env;
  private final OperatorContext shared;

  public CacheGroupReconciler(Environment env, OperatorContext shared) {
    this.env = env;
    this.shared = shared;
    this.hotspots =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofMinutes(10))
            .build();
  }

  @Override
  public List<EventSource<?, CacheGroup>> prepareEventSources(
      EventSourceContext<CacheGroup> context) {
    shared.watches().add(context);
    return List.of(
        References.watch(context, FileSystem.class, group -> group.getSpec().fileSystem()));
  }

  private record Outcome(ConditionSpec verdict, GroupObservation seen) {}

  @Override
  public UpdateControl<CacheGroup> reconcile(CacheGroup group, Context<CacheGroup> context) {
    Outcome outcome = converge(group, context);
    return shared
        .writer()
        .<CacheGroup.Status, CacheGroup>write(
            context.getClient(),
            group,
            outcome.seen().members().isEmpty()
                ? List.of(outcome.verdict())
                : List.of(outcome.verdict(), outcome.seen().health(group.getMetadata().getName())),
            conditions -> outcome.seen().status(group, conditions))
        .rescheduleAfter(outcome.verdict().holds() ? RECHECK_READY : RECHECK_OTHERWISE);
  }

  private Outcome converge(CacheGroup group, Context<CacheGroup> context) {
    var nothing = new GroupObservation(CacheServers.Rollout.lastKnown(group), List.of(), List.of());
    Optional<FileSystem> fileSystem = context.getSecondaryResource(FileSystem.class);
    if (fileSystem.isEmpty()) {
      return new Outcome(
          ConditionSpec.missing("FileSystem", group.getSpec().fileSystem()), nothing);
    }
    // Members would only crash before the volume is usable. Once they run, an outage of the bucket
    // is when they are needed most.
    Optional<ConditionSpec> blocked = ConditionSpec.unlessReady(fileSystem.get());
    var servers = new CacheServers(env, context.getClient(), shared.applier(), group);
    if (blocked.isPresent() && !servers.exist()) {
      return new Outcome(blocked.get(), nothing);
    }
    GroupObservation seen = nothing;
    try {
      if (fileSystem.get().showsBucket()) {
        Optional<ConditionSpec> waiting =
            shared.servers(context.getClient(), fileSystem.get()).converge().waiting();
        if (waiting.isPresent()) {
          return new Outcome(waiting.get(), nothing);
        }
      }
      Backend backend = shared.backends().of(context.getClient(), fileSystem.get());
      Registry registry = backend.registry(group.getMetadata().getName());
      seen =
          new GroupObservation(
              nothing.rollout(),
              References.pods(context.getClient(), group, CacheGroupModel.labels(group)),
              registry.members());
      CacheServers.Rollout rollout =
          servers.converge(
              new CacheGroupModel(group, fileSystem.get(), shared.installation()),
              registry,
              seen.members());
      seen =
          new GroupObservation(
              rollout,
              seen.pods(),
              seen.members(),
              hotspots
                  .get(backend.id(), _ -> new Hotspots(env))
                  .of(backend.source(), registry.heat(), HOTSPOTS));
      return new Outcome(seen.verdict(), seen);
    } catch (RuntimeException e) {
      return new Outcome(ConditionSpec.broken(e), seen);
    }
  }
}
