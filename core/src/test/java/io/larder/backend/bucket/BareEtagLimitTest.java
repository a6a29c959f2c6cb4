package io.larder.backend.bucket;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.coordination.StandaloneCoordinator.Registration;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.util.List;
import java.util.OptionalLong;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class BareEtagLimitTest {
  @TempDir Path cache;

  private BareEtagLimit start(Registration group) {
    var limit = new BareEtagLimit(Environment.SYSTEM, List.of(cache));
    limit.adopt(group);
    limit.store(List.of(cache));
    return limit;
  }

  private long alone() {
    return start(new Registration(false, OptionalLong.empty())).seconds();
  }

  private long inGroup(long seconds) {
    return start(new Registration(true, OptionalLong.of(seconds))).seconds();
  }

  private void cacheBlockAt(long seconds) throws IOException {
    Files.setLastModifiedTime(
        Files.createDirectories(cache.resolve("raw/00")), FileTime.from(seconds, TimeUnit.SECONDS));
  }

  @Test
  void aNewCacheHasNoLimitUntilItJoinsAGroupWithOne() throws IOException {
    assertThat(alone()).isZero();
    cacheBlockAt(1000);
    assertThat(alone()).isZero();
    assertThat(inGroup(500)).isEqualTo(500);
  }

  @Test
  void theLimitOfAnOlderCacheIsItsLastUseAndNeverRises() throws IOException {
    cacheBlockAt(1000);
    assertThat(alone()).isEqualTo(1000);
    cacheBlockAt(2000);
    assertThat(alone()).isEqualTo(1000);
    assertThat(inGroup(0)).isZero();
    assertThat(inGroup(3000)).isEqualTo(1000);
    assertThat(inGroup(500)).isEqualTo(500);
    assertThat(alone()).isEqualTo(500);
  }

  @Test
  void olderMembersMayHaveCachedAnythingSoFar() {
    long before = Instant.now().getEpochSecond();
    assertThat(start(new Registration(true, OptionalLong.empty())).seconds())
        .isBetween(before, Instant.now().getEpochSecond());
  }
}
