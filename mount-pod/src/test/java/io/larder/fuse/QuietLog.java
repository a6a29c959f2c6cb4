package io.larder.fuse;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.slf4j.LoggerFactory;

/** Keeps thousands of simulated faults out of the log, unless one seed is being replayed. */
public final class QuietLog implements BeforeAllCallback, AfterAllCallback {
  private final Logger log = (Logger) LoggerFactory.getLogger("io.larder");
  private final Level usual = log.getLevel();

  @Override
  public void beforeAll(ExtensionContext context) {
    log.setLevel(System.getProperty("larder.seed") == null ? Level.OFF : usual);
  }

  @Override
  public void afterAll(ExtensionContext context) {
    log.setLevel(usual);
  }
}
