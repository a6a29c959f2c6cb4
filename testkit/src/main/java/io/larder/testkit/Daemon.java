package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;

/**
 * A background process that a test started. It is killed when the test's JVM exits, at the latest.
 */
public final class Daemon implements AutoCloseable {

  private final Process process;
  private final Path log;

  Daemon(Process process, Path log) {
    this.process = process;
    this.log = log;
    Machine.atExit(this::kill);
  }

  /**
   * Waits for the condition. Throws, with the process's log, if the process ends first or the wait
   * times out.
   */
  public Daemon until(BooleanSupplier condition) {
    long deadline = System.nanoTime() + Await.LIMIT.toNanos();
    while (!condition.getAsBoolean()) {
      if (!process.isAlive() || System.nanoTime() - deadline > 0) {
        kill();
        throw new IllegalStateException("a process did not become ready:\n" + log());
      }
      LockSupport.parkNanos(Duration.ofMillis(20).toNanos());
    }
    return this;
  }

  public Daemon untilLogged(String text) {
    return until(() -> log().contains(text));
  }

  public String log() {
    try {
      return Command.text(log);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public ProcessHandle handle() {
    return process.toHandle();
  }

  public void signal(String name) {
    Command.script("kill -s \"$1\" \"$2\"", name, process.pid()).output();
  }

  public int awaitExit() {
    return process.onExit().orTimeout(Await.LIMIT.toSeconds(), TimeUnit.SECONDS).join().exitValue();
  }

  /** Sends SIGKILL to the process and its descendants, and waits for the process to end. */
  public void kill() {
    if (process.isAlive()) {
      List<ProcessHandle> children = process.descendants().toList();
      process.destroyForcibly();
      children.forEach(ProcessHandle::destroyForcibly);
      awaitExit();
    }
  }

  /** Sends SIGTERM, and waits for the process to end. */
  @Override
  public void close() {
    process.destroy();
    awaitExit();
  }
}
