/**
 * The figures behind {@code larder stats} and {@code kubectl larder stats}. A {@link
 * io.larder.stats.StatsSource} supplies totals, and {@link io.larder.stats.StatsHistory} turns them
 * into rates.
 */
package io.larder.stats;
