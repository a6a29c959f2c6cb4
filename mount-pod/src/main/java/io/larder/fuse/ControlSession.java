package io.larder.fuse;

import io.larder.base.LarderException;
import io.larder.fs.FileSystem;
import io.larder.warmup.Progress;
import io.larder.warmup.WarmTarget;
import io.larder.warmup.Warmup;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The warm-up that belongs to one open {@code .control}. */
final class ControlSession {
  private static final int MAX_PATHS = 1_000_000;
  private static final int MAX_MESSAGE_CHARS = 2000;

  private final FileSystem fileSystem;
  private final WarmTarget target;
  private final List<String> paths = new ArrayList<>();
  private @Nullable Warmup warmup;

  ControlSession(FileSystem fileSystem, WarmTarget target) {
    this.fileSystem = fileSystem;
    this.target = target;
  }

  synchronized Progress call(Control.Call call) {
    if (warmup == null) {
      if (paths.size() + call.paths().size() > MAX_PATHS
          || call.concurrency() > Warmup.MAX_CONCURRENCY) {
        throw LarderException.invalid("a warm-up has too many paths or threads");
      }
      paths.addAll(call.paths());
      if (call.concurrency() <= 0) {
        return new Progress(Progress.Phase.PLANNING, 0, 0, 0, "", "");
      }
      warmup =
          new Warmup(fileSystem.source(), fileSystem.root(), paths, target, call.concurrency());
      warmup.start();
    }
    Progress now = warmup.progress();
    String message =
        now.message().substring(0, Math.min(now.message().length(), MAX_MESSAGE_CHARS));
    return new Progress(
        now.phase(), now.files(), now.bytesTotal(), now.bytesDone(), now.reason(), message);
  }

  synchronized void cancel() {
    if (warmup != null) {
      warmup.cancel();
    }
  }
}
