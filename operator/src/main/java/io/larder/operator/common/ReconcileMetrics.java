package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.javaoperatorsdk.operator.api.reconciler.Constants;
import io.javaoperatorsdk.operator.processing.GroupVersionKind;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/**
 * Exports the number and the duration of reconciliations. One that throws counts as failed, and one
 * that reports a foreseen failure in the status counts as done.
 */
public record ReconcileMetrics(Environment env, Metrics metrics)
    implements io.javaoperatorsdk.operator.api.monitoring.Metrics {
  @Override
  public void finishedReconciliation(HasMetadata resource, Map<String, Object> metadata) {
    count(resource, "done");
  }

  @Override
  public void failedReconciliation(
      HasMetadata resource, Exception failure, Map<String, Object> metadata) {
    count(resource, "failed");
  }

  @Override
  public <T> T timeControllerExecution(ControllerExecution<T> execution) throws Exception {
    long start = env.nanoTime();
    try {
      return execution.execute();
    } finally {
      metrics
          .timer(
              Metric.OPERATOR_RECONCILE_DURATION,
              execution.metadata().get(Constants.RESOURCE_GVK_KEY) instanceof GroupVersionKind type
                  ? type.getKind()
                  : execution.controllerName())
          .record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
    }
  }

  private void count(HasMetadata resource, String result) {
    metrics.counter(Metric.OPERATOR_RECONCILIATIONS, resource.getKind(), result).increment();
  }
}
