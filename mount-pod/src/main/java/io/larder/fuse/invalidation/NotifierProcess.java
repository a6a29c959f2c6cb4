package io.larder.fuse.invalidation;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.fuse.protocol.Notifications;
import io.larder.fuse.protocol.OutHeader;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The server's connection to one child that runs {@link NotifierMain}, which describes the
 * protocol.
 */
final class NotifierProcess {
  private static final Logger LOG = LoggerFactory.getLogger(NotifierProcess.class);

  /**
   * It is long, because giving up may show old bytes, and a JVM starts slowly on a starved node.
   */
  private static final Duration START_TIMEOUT = Duration.ofMinutes(1);

  private final Environment env;
  private final Process process;
  private final CompletableFuture<Boolean> ready = new CompletableFuture<>();
  private final Map<Long, CompletableFuture<Boolean>> unconfirmed = new HashMap<>();
  private long lastId;
  private long lastIdAtIdleCheck;
  private volatile boolean isClosed;

  NotifierProcess(Environment env, Process process) {
    this.env = env;
    this.process = process;
    env.start("notifier-replies", this::readReplies);
  }

  private void readReplies() {
    try (var lines = new BufferedReader(new InputStreamReader(process.getErrorStream(), UTF_8))) {
      for (String line = lines.readLine(); line != null; line = lines.readLine()) {
        if (line.equals(NotifierMain.READY)) {
          ready.complete(true);
        } else if (line.startsWith(NotifierMain.DONE)) {
          confirm(Long.parseLong(line.substring(NotifierMain.DONE.length())));
        } else {
          LOG.warn("the notifier says: {}", line);
        }
      }
    } catch (IOException e) {
      LOG.warn("cannot read from the notifier: {}", LarderException.describe(e));
    } finally {
      close();
      takeUnconfirmed().forEach(result -> result.complete(false));
      ready.complete(false);
    }
  }

  private void confirm(long id) {
    CompletableFuture<Boolean> result;
    synchronized (this) {
      result = unconfirmed.remove(id);
    }
    if (result != null) {
      result.complete(true);
    }
  }

  /**
   * Waits for the child's start, and sends the message. The result is false if the child exits
   * first.
   */
  CompletableFuture<Boolean> sendAndConfirm(byte[] message) {
    if (!ready.isDone()
        && !Threads.join(env.completeOnTimeout(ready.copy(), false, START_TIMEOUT))) {
      close();
      process.destroyForcibly();
      throw new LarderException(Reason.SYSTEM, "the notifier did not start");
    }
    var result = new CompletableFuture<Boolean>();
    byte[] numbered = message.clone();
    synchronized (this) {
      if (isClosed) {
        return CompletableFuture.completedFuture(false);
      }
      unconfirmed.put(++lastId, result);
      Notifications.fieldsOf(numbered).putLong(OutHeader.UNIQUE_AT, lastId);
    }
    queue(numbered);
    flush();
    return result;
  }

  void queue(byte[] message) {
    try {
      process.getOutputStream().write(message);
    } catch (IOException _) {
      // The child has exited, which the thread that reads its replies is about to find.
    }
  }

  void flush() {
    try {
      process.getOutputStream().flush();
    } catch (IOException _) {
      // As above.
    }
  }

  /**
   * Lets the child exit unless it has had work since the last call. Returns whether it is closed.
   */
  synchronized boolean closeIfIdle() {
    if (unconfirmed.isEmpty() && lastId == lastIdAtIdleCheck) {
      close();
    }
    lastIdAtIdleCheck = lastId;
    return isClosed;
  }

  /** Ends the child's input. Results that are still open fail when its replies end. */
  private synchronized void close() {
    isClosed = true;
    try {
      process.getOutputStream().close();
    } catch (IOException _) {
      // The child has exited already.
    }
  }

  private synchronized List<CompletableFuture<Boolean>> takeUnconfirmed() {
    List<CompletableFuture<Boolean>> abandoned = List.copyOf(unconfirmed.values());
    unconfirmed.clear();
    return abandoned;
  }

  boolean isClosed() {
    return isClosed;
  }

  /** Returns the child's exit code. */
  int awaitExit() {
    return process.onExit().join().exitValue();
  }
}
