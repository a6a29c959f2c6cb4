/**
 * What callers do when a call fails.
 *
 * <p>Start with {@link RetryPolicy}, which limits the retries of one call. {@link OutageTracker}
 * lets all callers of a back end share one timeout during an outage. {@link CircuitBreaker} stops
 * calls to something that keeps failing, until a probe succeeds.
 */
package io.larder.base.retry;
