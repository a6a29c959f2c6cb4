package io.larder.objectstore.s3;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps SeaweedFS from deleting a new object. Some time after an object is deleted, that server
 * removes its folder if that is empty. It does not check that the name is still a folder, so it
 * would delete the file of {@code rm -r name; echo >name}. Such a write waits until that has
 * passed.
 */
final class FolderCleanups {
  private static final Logger LOG = LoggerFactory.getLogger(FolderCleanups.class);
  private static final Pattern SERVER = Pattern.compile("SeaweedFS.*?(\\d{1,4})\\.(\\d{1,4}).*");

  /** Up to 4.18 a folder waits for 5 s, in a queue that is checked every 10 s. */
  private static final Duration OLD_DELAY = Duration.ofSeconds(20);

  /** From 4.19 it waits for 2 minutes by default, and the queue is checked every 30 s. */
  private static final Duration DELAY = Duration.ofSeconds(160);

  private static final int MAX_FOLDERS = 100_000;

  private final Environment env;

  /** When an object was last deleted in each folder, by the folder's key without its slash. */
  private final Cache<String, Long> deletions;

  private volatile Duration delay = Duration.ZERO;

  FolderCleanups(Environment env) {
    this.env = env;
    this.deletions =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .ticker(env::nanoTime)
            .expireAfterWrite(DELAY)
            .maximumSize(MAX_FOLDERS)
            .build();
  }

  /** Takes the header {@code Server} of a response. */
  void recordServer(String header) {
    Matcher version = SERVER.matcher(header);
    if (version.matches()) {
      int major = Integer.parseInt(version.group(1));
      boolean isOld = major < 4 || (major == 4 && Integer.parseInt(version.group(2)) <= 18);
      delay = isOld ? OLD_DELAY : DELAY;
    }
  }

  void recordDeletion(String key) {
    int slash = key.lastIndexOf('/', key.length() - 2);
    if (slash > 0 && delay.isPositive()) {
      deletions.put(key.substring(0, slash), env.nanoTime());
    }
  }

  /** Waits until the server can no longer take an object with this key for an empty folder. */
  void await(String key) {
    Long deletedNanos = deletions.getIfPresent(key);
    Duration left =
        deletedNanos == null ? Duration.ZERO : delay.minusNanos(env.nanoTime() - deletedNanos);
    if (left.isPositive()) {
      LOG.info(
          "{} was a directory, so it is written only once SeaweedFS has cleaned that up, in {} s",
          key,
          left.toSeconds());
      env.sleep(left);
    }
  }
}
