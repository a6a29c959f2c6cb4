package io.larder.vfs.spi;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import org.junit.jupiter.api.Test;

/** Tests when the attributes that a change returned may be used in place of a fetch. */
class FreshDirectoriesTest {
  private static final Instant NOW = Instant.ofEpochSecond(1_000_000);

  private final FreshDirectories fresh = new FreshDirectories(InstantSource.fixed(NOW));

  private void changed(long inode, long millisAgo) {
    Instant at = NOW.minusMillis(millisAgo);
    fresh.put(new Attributes(inode, FileType.DIRECTORY, 0755, 0, 0, at, at, at, 2, 4096, 0, 1));
  }

  @Test
  void aDirectoryIsReturnedOnceWithItsAge() {
    changed(2, 3);
    assertThat(fresh.take(2).map(FreshDirectories.Fresh::age)).contains(Duration.ofMillis(3));
    assertThat(fresh.take(2)).isEmpty();
  }

  @Test
  void aDirectoryIsNeverReturnedForAnotherThatSharesItsCell() {
    long other = 2 + (1L << 40);
    changed(2, 0);
    fresh.forget(other);
    assertThat(fresh.take(other)).isEmpty();
    assertThat(fresh.take(2)).isPresent();
  }

  @Test
  void aDirectoryIsNotReturnedIfItIsOldForgottenOrFromTheFuture() {
    changed(2, 50);
    changed(3, -1);
    changed(4, 0);
    fresh.forget(4);
    assertThat(fresh.take(2)).isEmpty();
    assertThat(fresh.take(3)).isEmpty();
    assertThat(fresh.take(4)).isEmpty();
  }
}
