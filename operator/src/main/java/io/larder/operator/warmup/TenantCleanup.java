package io.larder.operator.warmup;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.processing.event.source.AbstractEventSource;
import io.javaoperatorsdk.operator.processing.event.source.ResourceEventAware;
import io.larder.base.LarderException;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.SharedFileSystems;
import java.time.Duration;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Deletes the Jobs and releases the pin of a tenant's WarmupJob that has gone. The finalizer has
 * normally done both. But a tenant can remove a finalizer, and would then keep a pin that its limit
 * no longer counts.
 */
final class TenantCleanup extends AbstractEventSource<Void, WarmupJob>
    implements ResourceEventAware<WarmupJob> {
  private static final Logger LOG = LoggerFactory.getLogger(TenantCleanup.class);

  /** The first attempt waits too, for a reconciliation that may be creating a Job. */
  private static final Duration PAUSE = Duration.ofSeconds(5);

  private static final int MAX_ATTEMPTS = 24;

  private final OperatorContext operator;
  private final WarmupRuns runs;
  private final KubernetesClient client;

  TenantCleanup(OperatorContext operator, WarmupRuns runs, KubernetesClient client) {
    super(Void.class);
    this.operator = operator;
    this.runs = runs;
    this.client = client;
  }

  @Override
  public void onResourceDeleted(WarmupJob warmup) {
    if (warmup.belongsToTenant() && warmup.getStatus() != null) {
      attemptLater(warmup, warmup.getStatus().pinnedUntil() != null, MAX_ATTEMPTS);
    }
  }

  private void attemptLater(WarmupJob warmup, boolean mayBePinned, int attemptsLeft) {
    var _ =
        operator
            .env()
            .after(
                PAUSE,
                () ->
                    operator
                        .probeExecutor()
                        .execute(() -> attempt(warmup, mayBePinned, attemptsLeft)));
  }

  private void attempt(WarmupJob warmup, boolean wasPinned, int attemptsLeft) {
    if (!isRunning()) {
      return;
    }
    boolean mayBePinned = wasPinned || !runs.groupJobs(warmup).isEmpty();
    try {
      runs.deleteJobsExcept(client, warmup, 0);
      boolean couldBeRenewed = runs.hasRunningPod(warmup);
      if (mayBePinned) {
        var shared = new SharedFileSystems(operator.caches(), warmup.getMetadata().getNamespace());
        shared
            .groupOf(warmup)
            .flatMap(shared::fileSystemOf)
            .ifPresent(fileSystem -> runs.pins().releaseNow(client, warmup, fileSystem));
      }
      if (!couldBeRenewed) {
        return;
      }
    } catch (LarderException | KubernetesClientException e) {
      LOG.debug(
          "cannot clean up after {}: {}",
          warmup.getMetadata().getName(),
          ConditionSpec.broken(e).message());
    }
    if (attemptsLeft > 1) {
      attemptLater(warmup, mayBePinned, attemptsLeft - 1);
    }
  }

  @Override
  public Set<Void> getSecondaryResources(WarmupJob warmup) {
    return Set.of();
  }
}
