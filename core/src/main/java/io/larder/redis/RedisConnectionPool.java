package io.larder.redis;

import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import redis.clients.jedis.exceptions.JedisException;

/**
 * Lends a limited number of connections. The one that was returned last is lent first, so the
 * others stay idle after a burst, and are closed.
 *
 * <p>Jedis's own pool is not used because it keeps statistics and timestamps of every loan, which
 * take more processor time than a short command does.
 */
final class RedisConnectionPool<T> implements AutoCloseable {
  /** A connection that was idle for longer is not used again, as a firewall may have dropped it. */
  static final Duration IDLE_TIMEOUT = Duration.ofSeconds(60);

  private static final long IDLE_TIMEOUT_NANOS = IDLE_TIMEOUT.toNanos();

  private record Idle<T>(T connection, long sinceNanos) {}

  private final Environment env;
  private final Supplier<T> opener;
  private final Consumer<T> closer;
  private final Duration waitTimeout;
  private final Semaphore loans;

  /** The newest is first. */
  private final Deque<Idle<T>> idle = new ArrayDeque<>();

  private volatile boolean isClosed;

  RedisConnectionPool(
      Environment env,
      int maxConnections,
      Duration waitTimeout,
      Supplier<T> opener,
      Consumer<T> closer) {
    this.env = env;
    this.opener = opener;
    this.closer = closer;
    this.waitTimeout = waitTimeout;
    this.loans = new Semaphore(maxConnections);
  }

  /** Returns a connection, which the caller must pass to {@link #giveBack} or {@link #discard}. */
  T borrow() {
    if (isClosed) {
      throw new JedisException("the client is closed");
    } else if (!loans.tryAcquire() && !env.acquire(loans, 1, waitTimeout)) {
      throw new JedisException(
          "all connections stayed in use for " + waitTimeout.toSeconds() + " s");
    }
    try {
      long now = env.nanoTime();
      for (T expired = takeExpired(now); expired != null; expired = takeExpired(now)) {
        closer.accept(expired);
      }
      T known = takeNewest();
      return known != null ? known : open();
    } catch (RuntimeException | Error e) {
      loans.release();
      throw e;
    }
  }

  /** Any failure counts as a failure to connect, such as a reply that makes no sense. */
  private T open() {
    try {
      return opener.get();
    } catch (JedisException e) {
      throw e;
    } catch (RuntimeException e) {
      throw new JedisException("cannot open a connection", e);
    }
  }

  private synchronized @Nullable T takeExpired(long nowNanos) {
    return !idle.isEmpty() && nowNanos - idle.getLast().sinceNanos() > IDLE_TIMEOUT_NANOS
        ? idle.removeLast().connection()
        : null;
  }

  private synchronized @Nullable T takeNewest() {
    return idle.isEmpty() ? null : idle.removeFirst().connection();
  }

  void giveBack(T connection) {
    synchronized (this) {
      idle.addFirst(new Idle<>(connection, env.nanoTime()));
    }
    loans.release();
    if (isClosed) {
      clear();
    }
  }

  /** Closes a borrowed connection. */
  void discard(T connection) {
    try {
      closer.accept(connection);
    } finally {
      loans.release();
    }
  }

  /** Closes the idle connections. */
  void clear() {
    for (T connection = takeNewest(); connection != null; connection = takeNewest()) {
      closer.accept(connection);
    }
  }

  /** A connection that is in use is closed when it is returned. */
  @Override
  public void close() {
    isClosed = true;
    clear();
  }
}
