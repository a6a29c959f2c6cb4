package io.larder.meta;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.inode.InodeWatcher;
import java.time.Duration;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Connection;
import redis.clients.jedis.Protocol.Command;
import redis.clients.jedis.exceptions.JedisDataException;
import redis.clients.jedis.exceptions.JedisException;

/**
 * Has Redis report each change to an inode's key, whichever client makes it.
 *
 * <p>It asks for all keys with that prefix, so Redis keeps nothing for each. The reports come on
 * the connection that asked for them, before the answer to the next PING, which thus proves that
 * none is missing. They name no database: one about another volume costs only a second look.
 */
public final class Tracker implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Tracker.class);
  private static final Duration PING_EVERY = Duration.ofMillis(400);

  /** With the pause before a PING, this stays within the 2 s in which changes show. */
  private static final Duration SILENCE = Duration.ofMillis(1400);

  private static final Duration AFTER_REFUSAL = Duration.ofMinutes(1);
  private static final Pattern INODE_KEY = Pattern.compile("(?:\\{\\d+})?i(\\d{1,18})");

  private final Environment env;
  private final Redis redis;
  private final InodeWatcher watcher;
  private final Thread thread;
  private boolean hasComplained;

  public Tracker(Environment env, Redis redis, InodeWatcher watcher) {
    this.env = env;
    this.redis = redis;
    this.watcher = watcher;
    this.thread = env.start("tracker", this::run);
  }

  private void run() {
    try {
      while (true) {
        Duration pause = PING_EVERY;
        try (Connection connection = redis.connectAlone()) {
          follow(connection);
        } catch (JedisException e) {
          watcher.lostTrack();
          pause =
              e instanceof JedisDataException refusal && !RedisErrors.mayPass(refusal)
                  ? AFTER_REFUSAL
                  : pause;
          if (!hasComplained) {
            LOG.warn(
                "Redis at {} does not report changes, so files are cached only briefly: {}",
                redis.url(),
                LarderException.describe(e));
          }
          hasComplained = true;
        }
        env.sleep(pause);
      }
    } catch (LarderException e) {
      LOG.debug("no longer tracking changes: {}", e.getMessage());
    } finally {
      watcher.lostTrack();
    }
  }

  /** Returns if the database is emptied, which is reported with no keys. */
  private void follow(Connection connection) {
    long id = Dialer.ask(connection, Command.CLIENT, "ID").number();
    Dialer.ask(
        connection,
        Command.CLIENT,
        "TRACKING",
        "ON",
        "REDIRECT",
        id,
        "BCAST",
        "PREFIX",
        redis.prefix() + "i");
    Dialer.ask(connection, Command.SUBSCRIBE, "__redis__:invalidate");
    connection.setSoTimeout((int) SILENCE.toMillis());
    if (hasComplained) {
      LOG.info("Redis reports changes again");
    }
    hasComplained = false;
    while (true) {
      long askedNanos = env.nanoTime();
      for (List<Reply> message = Dialer.ask(connection, Command.PING).list();
          !message.getFirst().text().equals("pong");
          message = new Reply(connection.getUnflushedObject()).list()) {
        if (message.getLast().isNil()) {
          watcher.lostTrack();
          return;
        }
        watcher.changed(
            message.getLast().list().stream()
                .map(key -> INODE_KEY.matcher(key.text()))
                .filter(Matcher::matches)
                .map(key -> Long.valueOf(key.group(1)))
                .toList());
      }
      watcher.caughtUp(askedNanos);
      env.sleep(PING_EVERY);
    }
  }

  @Override
  public void close() {
    thread.interrupt();
  }
}
