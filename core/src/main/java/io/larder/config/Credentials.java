package io.larder.config;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.HashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Holds the current {@link Access}, whose keys and passwords may be rotated while a process runs.
 */
public final class Credentials {
  private static final Logger LOG = LoggerFactory.getLogger(Credentials.class);
  private static final Duration REREAD_AFTER = Duration.ofSeconds(1);

  private final Environment env;
  private final AtomicReference<Access> access;
  private final AtomicLong dueNanos;

  public Credentials(Environment env, Access access) {
    this.env = env;
    this.dueNanos = new AtomicLong(env.nanoTime());
    this.access = new AtomicReference<>(access);
  }

  /**
   * Returns the current values, and rereads their files at most once a second. The result is the
   * same object for as long as nothing has changed.
   */
  public Access current() {
    Access known = requireNonNull(access.get());
    long due = dueNanos.get();
    long now = env.nanoTime();
    if (!known.files().isEmpty()
        && now - due >= 0
        && dueNanos.compareAndSet(due, now + REREAD_AFTER.toNanos())) {
      try {
        replace(known.reread());
      } catch (LarderException e) {
        LOG.debug("keeping the credentials: {}", e.getMessage());
      }
    }
    return requireNonNull(access.get());
  }

  public void replace(Access fresh) {
    var known = new HashMap<>(requireNonNull(access.get()).reveal());
    if (!fresh.reveal().equals(known)) {
      access.set(fresh);
      // A workload identity's token changes every few minutes, which is not worth a line.
      known.replace(
          StoreOptions.IDENTITY_TOKEN, fresh.storeOptions().get(StoreOptions.IDENTITY_TOKEN));
      if (!fresh.reveal().equals(known)) {
        LOG.info("the credentials have changed");
      }
    }
  }
}
