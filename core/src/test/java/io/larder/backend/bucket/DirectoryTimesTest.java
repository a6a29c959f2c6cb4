package io.larder.backend.bucket;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** Tests when a directory's time moves, and what a {@code stat} of it costs. */
class DirectoryTimesTest {
  private final ListingFixture bucket = new ListingFixture();

  @AfterEach
  void close() {
    bucket.close();
  }

  private long time() {
    return bucket.listings.changedAt("d/");
  }

  private long listed() {
    var _ = bucket.names("d/");
    var _ = bucket.takeRequests();
    return time();
  }

  @Test
  void eachOwnChangeMovesItAtOnceAndOnlyOnce() {
    bucket.addKeys("d/%04d", 1500);
    long before = listed();
    bucket.create("d/new");
    long created = time();
    bucket.keys.remove("d/0001");
    bucket.listings.record("d/0001", null);
    long removed = time();
    bucket.listings.touch("d/");
    long touched = time();
    assertThat(List.of(before, created, removed, touched)).isSorted().doesNotHaveDuplicates();
    assertThat(bucket.takeRequests()).isZero();

    bucket.create("d/0002");
    assertThat(time()).as("a file was overwritten").isEqualTo(touched);
    bucket.expire();
    assertThat(time()).as("a new listing has the same changes").isEqualTo(touched);
    assertThat(bucket.takeRequests()).isEqualTo(2);
  }

  @Test
  void anOwnChangeDuringARefreshIsNotTakenForAnotherClients() {
    long before = listed();
    bucket.expire();
    bucket.beforeNextResponse(() -> bucket.create("d/new"));
    long created = time();
    assertThat(created).isEqualTo(bucket.env.now().toEpochMilli()).isGreaterThan(before);
    bucket.expire();
    assertThat(time()).isEqualTo(created);
  }

  @Test
  void anotherClientsNamesMoveItAfterListCacheWithNoCallButStat() {
    bucket.addKeys("d/%04d", 2500);
    long last = listed();
    for (Runnable change :
        List.<Runnable>of(
            () -> bucket.keys.add("d/z"),
            () -> bucket.keys.add("d/z/hides the file"),
            () -> bucket.keys.remove("d/1700"))) {
      change.run();
      assertThat(time()).isEqualTo(last);
      bucket.expire();
      assertThat(time()).isGreaterThan(last);
      last = time();
      assertThat(bucket.takeRequests()).isEqualTo(3);
    }
    bucket.keys.add("d/z/deeper");
    bucket.expire();
    assertThat(time()).isEqualTo(last);
  }

  @Test
  void aDirectoryThatNobodyListedCostsNothingAndItsFirstListingMovesNothing() {
    bucket.keys.add("d/file");
    long before = time();
    bucket.expire();
    assertThat(time()).isEqualTo(before);
    assertThat(bucket.takeRequests()).isZero();
    assertThat(listed()).isEqualTo(before);
  }

  @Test
  void aSuccessorKeepsTheTimeAndNoticesWhatChangedMeanwhile() {
    var _ = listed();
    bucket.create("d/own");
    long before = time();
    bucket.expire();
    bucket.listings = bucket.newServer();
    assertThat(time()).isEqualTo(before);
    bucket.keys.add("d/other");
    bucket.listings = bucket.newServer();
    assertThat(time()).isGreaterThan(before);
  }

  @Test
  void aStatNeverListsAHugeDirectoryButAListingMovesItsTime() {
    bucket.pageKeys = 40;
    long empty = listed();
    bucket.addKeys("d/%04d", 400);
    bucket.expire();
    long grown = time();
    assertThat(grown).isGreaterThan(empty);
    assertThat(bucket.takeRequests()).isEqualTo(5);
    assertThat(listed()).isEqualTo(grown);

    bucket.keys.add("d/new");
    bucket.expire();
    bucket.listings = bucket.newServer();
    assertThat(time()).isEqualTo(grown);
    assertThat(bucket.takeRequests()).isZero();
    assertThat(listed()).isGreaterThan(grown);
  }

  @Test
  void aRunOfStatsRefreshesFewSubdirectoriesUnlessItListsThemToo() {
    List<String> all = IntStream.range(0, 100).mapToObj(number -> "d/" + number + "/").toList();
    all.forEach(bucket::names);
    bucket.expire();
    var _ = bucket.takeRequests();
    all.forEach(bucket.listings::changedAt);
    assertThat(bucket.takeRequests()).isEqualTo(32);
    bucket.env.jump(Duration.ofSeconds(2));
    var _ = bucket.listings.changedAt(all.getLast());
    assertThat(bucket.takeRequests()).as("after a pause").isEqualTo(1);

    all.forEach(directory -> bucket.keys.add(directory + "new"));
    bucket.expire();
    for (String directory : all) {
      long before = bucket.listings.changedAt(directory);
      assertThat(bucket.names(directory)).containsExactly("new");
      assertThat(bucket.listings.changedAt(directory)).as("as tar checks").isEqualTo(before);
    }
    assertThat(bucket.takeRequests()).isEqualTo(100);
  }

  @Test
  void aRefreshThatIsRefusedFailsNoStatAndIsNotRepeatedAtOnce() {
    long before = listed();
    bucket.expire();
    bucket.beforeNextResponse(
        () -> {
          throw new LarderException(Reason.ACCESS_DENIED, "denied");
        });
    assertThat(List.of(time(), time())).containsOnly(before);
    assertThat(bucket.takeRequests()).isEqualTo(1);
  }

  @Test
  void aStatDoesNotWaitForAnOutage() {
    long before = listed();
    bucket.expire();
    bucket.isDown = true;
    CompletableFuture<Long> first = CompletableFuture.supplyAsync(this::time);
    await()
        .until(
            () -> {
              bucket.env.jump(Duration.ofMillis(500));
              return first.isDone() && !bucket.listings.needsRefresh("d/");
            });
    assertThat(first).isCompletedWithValue(before);
    bucket.expire();
    assertThat(time()).as("with the clock standing still").isEqualTo(before);
  }
}
