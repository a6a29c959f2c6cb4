package io.larder.fs;

import static java.util.Objects.requireNonNull;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.inode.Attributes;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/** The states of files that are open, and with {@code open-cache}, of those that were lately. */
final class OpenFiles {
  /** Roughly what a closed small file costs on the heap, of which they may take a quarter. */
  private static final long BYTES_PER_FILE = 1024;

  private record Open(FileState state, int handles) {}

  private final Source source;
  private final Map<Long, Open> open = new ConcurrentHashMap<>();
  private final @Nullable Cache<Long, FileState> closed;

  OpenFiles(Source source, Duration keepFor, int limit) {
    this.source = source;
    long affordable = Runtime.getRuntime().maxMemory() / 4 / BYTES_PER_FILE;
    this.closed =
        keepFor.isZero()
            ? null
            : Caffeine.newBuilder()
                .executor(Runnable::run)
                .maximumSize(limit == 0 ? affordable : Math.min(limit, affordable))
                .expireAfterWrite(keepFor)
                .build();
  }

  FileState acquire(long inode) {
    return requireNonNull(
            open.compute(
                inode,
                (_, now) ->
                    now == null
                        ? new Open(reopen(inode), 1)
                        : new Open(now.state(), now.handles() + 1)))
        .state();
  }

  private FileState reopen(long inode) {
    FileState kept = closed == null ? null : closed.getIfPresent(inode);
    return kept != null ? kept : new FileState(source, inode);
  }

  void release(FileState state) {
    if (closed != null) {
      closed.put(state.inode(), state);
    }
    open.computeIfPresent(
        state.inode(),
        (_, now) -> now.handles() == 1 ? null : new Open(now.state(), now.handles() - 1));
  }

  void observe(Attributes attributes) {
    Open now = open.get(attributes.inode());
    FileState state =
        now != null
            ? now.state()
            : closed == null ? null : closed.policy().getIfPresentQuietly(attributes.inode());
    if (state != null) {
      state.observe(attributes);
    }
  }

  int count() {
    return open.size();
  }
}
