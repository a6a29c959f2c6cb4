package io.larder.warmup;

import io.larder.cache.WarmupTarget;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The caches that a warm-up fills, and what it shares them with.
 *
 * @param queue the queue of the group's warm-ups; null if this one need not wait for others
 * @param sourceGroup the group to copy the blocks from; null if they come from the object store
 * @param group if the target is the local cache of a process that has a cache group, this gives the
 *     group's context; otherwise it is null
 */
public record WarmupContext(
    WarmupTarget target,
    @Nullable WarmupQueue queue,
    @Nullable SourceGroup sourceGroup,
    @Nullable Supplier<WarmupContext> group) {
  public WarmupContext(
      WarmupTarget target, @Nullable WarmupQueue queue, @Nullable SourceGroup sourceGroup) {
    this(target, queue, sourceGroup, null);
  }

  /**
   * Returns the context of the process's cache group, or this one if there is no group. It throws
   * if the group has no members.
   */
  public WarmupContext preferringGroup() {
    return group == null ? this : group.get();
  }

  /** Another cache group to copy from. Only the blocks that it holds are warmed. */
  public record SourceGroup(String group, WarmupTarget target) {}
}
