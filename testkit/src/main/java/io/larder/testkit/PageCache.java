package io.larder.testkit;

import java.nio.file.Path;

/** Drops a file from the kernel's page cache, so that the next read reaches the mount's server. */
public final class PageCache {
  private static final int DONT_NEED = 4;

  private PageCache() {}

  public static void drop(Path file) {
    int fd = Syscalls.call("open", file, 0);
    if (fd < 0
        || (Syscalls.call("posix_fadvise", fd, 0L, 0L, DONT_NEED) | Syscalls.call("close", fd))
            != 0) {
      throw new IllegalStateException("cannot drop the pages of " + file);
    }
  }
}
