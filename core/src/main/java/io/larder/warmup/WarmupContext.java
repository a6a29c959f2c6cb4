package io.larder.warmup;

import io.larder.cache.WarmupTarget;
import org.jspecify.annotations.Nullable;

/**
 * Where a warm-up works.
 *
 * @param queue null if it need wait for no other
 * @param lender null if blocks come from the object store
 */
public record WarmupContext(
    WarmupTarget stock, @Nullable WarmupQueue queue, @Nullable Lender lender) {
  /** Another group. Only what it holds is warmed. */
  public record Lender(String group, WarmupTarget stock) {}
}
