package io.larder.cache.resident;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cache.disk.DirectoryDisk;
import io.larder.cache.disk.ResidentStore;
import java.io.IOException;
import java.nio.file.NoSuchFileException;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Checks each resident file again when its last check is older than {@code cache-scrub-interval}.
 * This finds damage that leaves the file's times alone, such as that of a failing disk. It pauses
 * between blocks, so that it uses a twentieth of one thread and of the disk's time.
 */
final class Scrubber {
  private static final Logger LOG = LoggerFactory.getLogger(Scrubber.class);
  private static final int PAUSE_PER_WORK = 19;
  private static final Duration MAX_PAUSE = Duration.ofSeconds(1);
  private static final Duration MAX_PERIOD = Duration.ofMinutes(1);

  private final ResidentFiles files;
  private final Environment env;
  private final Duration interval;
  private long resumedNanos;

  Scrubber(ResidentFiles files, Duration interval) {
    this.files = files;
    this.env = files.env;
    this.interval = interval;
  }

  /** Returns how often {@link #run} should look for files that are due. */
  Duration period() {
    return Collections.min(List.of(interval, MAX_PERIOD));
  }

  void run() {
    for (DirectoryDisk disk : files.disks()) {
      ResidentStore store = disk.residents();
      for (long inode : store.inodes()) {
        try {
          // A check that seems to lie in the future was dated by a clock that was wrong.
          if (Duration.between(store.checkedAt(inode), env.now()).abs().compareTo(interval) >= 0) {
            resumedNanos = env.nanoTime();
            store.scrub(inode, this::pause);
          }
        } catch (NoSuchFileException _) {
          // It was evicted meanwhile.
        } catch (IOException e) {
          LOG.warn("cannot scrub {}: {}", store.dataOf(inode), LarderException.describe(e));
        }
      }
    }
  }

  private void pause() {
    long workNanos = env.nanoTime() - resumedNanos;
    env.sleep(Duration.ofNanos(Math.min(PAUSE_PER_WORK * workNanos, MAX_PAUSE.toNanos())));
    resumedNanos = env.nanoTime();
  }
}
