package io.larder.vfs.write;

import io.larder.vfs.model.Attributes;
import java.time.Instant;

/**
 * The offset at which a file's unstored writes end, and the time of the last one. Get this value
 * <em>before</em> fetching the attributes that it is applied to. A write that is stored in between
 * is then in both, rather than in neither.
 */
public record UnflushedWrites(long end, Instant modified) {
  public static final UnflushedWrites NONE = new UnflushedWrites(0, Instant.EPOCH);

  /** Returns the attributes as they will be once the writes are stored. */
  public Attributes over(Attributes stored) {
    return end == 0
        ? stored
        : new Attributes(
            stored.inode(),
            stored.type(),
            stored.mode(),
            stored.uid(),
            stored.gid(),
            stored.accessed(),
            modified,
            modified.isAfter(stored.changed()) ? modified : stored.changed(),
            stored.links(),
            Math.max(end, stored.lengthBytes()),
            stored.device(),
            stored.parent());
  }
}
