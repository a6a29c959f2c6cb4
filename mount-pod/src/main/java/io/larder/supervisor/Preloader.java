package io.larder.supervisor;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import java.security.GeneralSecurityException;
import javax.crypto.Cipher;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Initializes libraries on a second thread, while a starting server gets its mount and reads its
 * volume's settings. The server would otherwise do that later, when it first uses them.
 */
public final class Preloader {
  /** Getting it starts the logging, which two threads must not do at once. */
  private static final Logger LOG = LoggerFactory.getLogger(Preloader.class);

  private Preloader() {}

  public static void start(Environment env) {
    env.start("preloader", Preloader::run);
  }

  private static void run() {
    try {
      // This cipher hides the secret key in a volume's settings.
      var _ = Cipher.getInstance("AES/GCM/NoPadding");
    } catch (GeneralSecurityException e) {
      LOG.debug("cannot preload the cipher", e);
    }
    var _ = new Metrics();
  }
}
