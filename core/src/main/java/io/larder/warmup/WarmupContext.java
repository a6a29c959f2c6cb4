package io.larder.warmup;

import io.larder.cache.WarmupTarget;
import org.jspecify.annotations.Nullable;

/**
 * The caches that a warm-up fills, and what it shares them with.
 *
 * @param queue the queue of the group's warm-ups; null if this one need not wait for others
 * @param sourceGroup the group to copy the blocks from; null if they come from the object store
 */
public record WarmupContext(
    WarmupTarget target, @Nullable WarmupQueue queue, @Nullable SourceGroup sourceGroup) {
  /** Another cache group to copy from. Only the blocks that it holds are warmed. */
  public record SourceGroup(String group, WarmupTarget target) {}
}
