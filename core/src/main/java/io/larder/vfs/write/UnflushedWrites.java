package io.larder.vfs.write;

import io.larder.vfs.model.Attributes;
import java.time.Instant;

/**
 * How far a file's unstored writes reach, and when the last was made. Take it <em>before</em>
 * fetching what it is to be laid over: a write that is stored in between is then in both.
 */
public record UnflushedWrites(long end, Instant modified) {
  public static final UnflushedWrites NONE = new UnflushedWrites(0, Instant.EPOCH);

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
