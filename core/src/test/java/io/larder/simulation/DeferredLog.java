package io.larder.simulation;

import ch.qos.logback.classic.Logger;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.core.Appender;
import ch.qos.logback.core.UnsynchronizedAppenderBase;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.slf4j.LoggerFactory;

/**
 * Buffers log lines until the simulator flushes them. The real log has locks that real threads take
 * too, and a simulated thread that waited for one would change the schedule.
 */
final class DeferredLog extends UnsynchronizedAppenderBase<ILoggingEvent> implements AutoCloseable {
  private final Logger root = (Logger) LoggerFactory.getLogger(Logger.ROOT_LOGGER_NAME);
  private final List<Appender<ILoggingEvent>> real = new ArrayList<>();
  private final Queue<ILoggingEvent> lines = new ConcurrentLinkedQueue<>();

  DeferredLog() {
    root.iteratorForAppenders().forEachRemaining(real::add);
    start();
    root.addAppender(this);
    real.forEach(root::detachAppender);
  }

  @Override
  protected void append(ILoggingEvent line) {
    line.prepareForDeferredProcessing();
    lines.add(line);
  }

  void flush() {
    while (!lines.isEmpty()) {
      ILoggingEvent line = lines.remove();
      real.forEach(appender -> appender.doAppend(line));
    }
  }

  @Override
  public void close() {
    real.forEach(root::addAppender);
    root.detachAppender(this);
    flush();
  }
}
