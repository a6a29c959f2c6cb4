package io.larder.fuse;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.WaitTimes;
import io.larder.config.Units;
import io.larder.fuse.protocol.FuseRequest;
import java.time.Duration;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Logs slow requests, with what they waited for. In an outage every request is slow, so it writes
 * at most one line a second.
 */
final class SlowRequestLog {
  private static final Logger LOG = LoggerFactory.getLogger(SlowRequestLog.class);
  private static final Duration GAP = Duration.ofSeconds(1);

  private final Environment env;
  private final long slowNanos;
  private final Function<FuseRequest, String> callers;
  private long loggedNanos;
  private int unlogged;

  /**
   * If {@code slow} is zero, nothing is logged.
   *
   * @param callers says what to add about a request's caller
   */
  SlowRequestLog(Environment env, Duration slow, Function<FuseRequest, String> callers) {
    this.callers = callers;
    this.env = env;
    this.loggedNanos = env.nanoTime() - GAP.toNanos();
    this.slowNanos = slow.isZero() ? Long.MAX_VALUE : slow.toNanos();
  }

  void logIfSlow(String operation, FuseRequest request, long nanos, WaitTimes waits) {
    if (nanos >= slowNanos) {
      log(operation, request, nanos, waits);
    }
  }

  private void log(String operation, FuseRequest request, long nanos, WaitTimes waits) {
    int skipped;
    synchronized (this) {
      if (env.nanoTime() - loggedNanos < GAP.toNanos()) {
        unlogged++;
        return;
      }
      skipped = unlogged;
      loggedNanos = env.nanoTime();
      unlogged = 0;
    }
    LOG.warn(
        "slow {} of inode {} for process {}{}, {}: {}{}",
        operation,
        request.inode(),
        request.pid(),
        callers.apply(request),
        Units.formatTime(Duration.ofNanos(nanos)),
        waits.describe(nanos),
        skipped == 0 ? "" : "; " + skipped + " more were slow since the last such line");
  }
}
