package io.larder.doctor;

import io.larder.base.LarderException;
import io.larder.config.Units;
import java.time.Duration;

/**
 * Checks from this host that a back end can be opened, and that its object store responds quickly.
 */
public final class BackendChecks {

  private static final String BUCKET = "bucket";
  private static final int REQUESTS = 5;

  private static final Duration SLOW_STORE = Duration.ofMillis(250);

  private BackendChecks() {}

  /** Returns the finding for a back end or a server that cannot be used at all. */
  public static Finding ofFailure(String subject, LarderException failure) {
    return Finding.problem(
        subject,
        failure.reason().camelCase(),
        failure.getMessage(),
        switch (failure.reason()) {
          case METADATA_DENIED -> "Give the password in META_PASSWORD, and check the user's ACL.";
          case METADATA_UNTRUSTED ->
              "Trust the server's authority, and reach it by a name in its certificate or give one"
                  + " in tls-server-name.";
          case STORE_DENIED ->
              "Check the credentials, the bucket's policy, and any proxy or private certificate"
                  + " authority.";
          case ACCESS_DENIED, STORE_REFUSED -> "Check the bucket's address, policy and options.";
          case METADATA_UNAVAILABLE, STORE_UNAVAILABLE ->
              "Check the address, that the server runs, and that this host may reach it.";
          default -> "Check META-URL, with its database number, and the bucket's URL.";
        });
  }

  /** Makes a request several times, and returns the shortest time that it took. */
  public static Duration fastestOf(Runnable request) {
    long nanos = Long.MAX_VALUE;
    for (int count = 0; count < REQUESTS; count++) {
      long start = System.nanoTime();
      request.run();
      nanos = Math.min(nanos, System.nanoTime() - start);
    }
    return Duration.ofNanos(nanos);
  }

  /**
   * Checks the object store. {@code request} makes one small request, and throws if the store is
   * unusable.
   */
  public static Finding ofStore(Runnable request) {
    try {
      Duration time = fastestOf(request);
      String text = "a small request takes " + Units.formatTime(time);
      return time.compareTo(SLOW_STORE) > 0
          ? CacheFindings.slowStore(BUCKET, "the object store is slow: " + text)
          : Finding.ok(BUCKET, text);
    } catch (LarderException e) {
      return ofFailure(BUCKET, e);
    }
  }
}
