package io.larder.fuse.claims;

import io.larder.vfs.model.Attributes;
import org.jspecify.annotations.Nullable;

/**
 * Who opened a file, and where. It stays true when that thread has ended and its id is used again,
 * and when the kernel writes the file's pages back in nobody's name.
 *
 * @param directory the directory that held the file, or 0 if it has several links
 */
public record Opener(Caller caller, long directory) {

  /** Returns null if the mount has no claims, and so no caller was identified. */
  public static @Nullable Opener of(@Nullable Caller caller, Attributes file) {
    return caller == null ? null : new Opener(caller, file.parent());
  }
}
