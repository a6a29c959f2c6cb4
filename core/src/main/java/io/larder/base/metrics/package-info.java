/**
 * Prometheus metrics, and the HTTP endpoint that serves them with the health checks.
 *
 * <p>Start with {@link Metric}, which lists every metric. To add one, add a constant there, record
 * it through {@link Metrics}, and run {@code hack/regenerate.sh} to update the manual.
 */
package io.larder.base.metrics;
