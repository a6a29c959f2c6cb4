/**
 * The commands {@code warmup} and {@code hotspots}. Start at {@link
 * io.larder.cli.warmup.WarmupCommand}. The warm-up itself is in {@code io.larder.warmup}.
 */
package io.larder.cli.warmup;
