package io.larder.testkit;

import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;

/** A real Redis server that requires a password. */
public final class RedisServer implements AutoCloseable {
  public static final String PASSWORD = "redis-MARKER-password";

  private final int port = Machine.freePorts(1);
  private final Path directory = Machine.scratch("redis");
  private final AtomicInteger databases = new AtomicInteger();
  private final List<String> flags;
  private Daemon daemon;

  public RedisServer(String... flags) {
    this.flags = List.of(flags);
    this.daemon = start();
  }

  private static final class Shared {
    static final RedisServer SERVER = new RedisServer();
  }

  /**
   * Returns the server that tests share. A test that stops or reconfigures Redis must start its
   * own.
   */
  public static RedisServer shared() {
    return Shared.SERVER;
  }

  private Daemon start() {
    return Command.of(
            "redis-server",
            "--bind",
            Machine.ADDRESS,
            "--port",
            port,
            "--requirepass",
            PASSWORD,
            "--databases",
            4096,
            "--save",
            "",
            "--dir",
            directory,
            flags)
        .start()
        .untilLogged("Ready to accept");
  }

  /** Returns the URL of a database that has not been used yet. */
  public String newDatabase() {
    return "redis://:"
        + PASSWORD
        + "@"
        + Machine.ADDRESS
        + ":"
        + port
        + "/"
        + databases.incrementAndGet();
  }

  /** Runs a command in the database of this URL. */
  public static String call(String url, Object... words) {
    return client(url, words).output();
  }

  /** Sends the command a few times a second until the result is closed. Its log has the replies. */
  public static Daemon repeat(String url, Object... words) {
    return client(url, "-r", -1, "-i", 0.3, words).start();
  }

  private static Command client(String url, Object... arguments) {
    return Command.of(
        "redis-cli", "--no-auth-warning", "-e", "-u", url.replace("//:", "//default:"), arguments);
  }

  /**
   * Stops the server, runs the action, and restarts the server. It keeps its data, but loses its
   * loaded scripts.
   */
  public void whileStopped(Runnable action) {
    call(newDatabase(), "SAVE");
    daemon.close();
    try {
      action.run();
    } finally {
      daemon = start();
    }
  }

  /** Kills the server and restarts it, so it loses whatever it had not saved. */
  public void crashAndRestart() {
    daemon.kill();
    daemon = start();
  }

  @Override
  public void close() {
    daemon.kill();
  }
}
