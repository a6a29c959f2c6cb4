package io.larder.vfs.model;

import io.larder.base.concurrent.Environment;
import java.time.Instant;
import org.jspecify.annotations.Nullable;

/** The attributes to set. A null component leaves that attribute unchanged. */
public record AttributeChange(
    @Nullable Integer mode,
    @Nullable Integer uid,
    @Nullable Integer gid,
    @Nullable Instant accessed,
    @Nullable Instant modified,
    @Nullable Long lengthBytes) {
  /** Returns a truncation, which also sets the modification time. */
  public static AttributeChange length(Environment env, long lengthBytes) {
    return new AttributeChange(null, null, null, null, env.now(), lengthBytes);
  }
}
