package io.larder.backend.bucket;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Tests that an invalidated directory never shows its old entries, as after it was renamed. */
class ListingInvalidationTest {
  private final ListingFixture bucket = new ListingFixture();

  @BeforeEach
  void fill() {
    bucket.pageKeys = 40;
    bucket.addKeys("d/%03d", 100);
  }

  @AfterEach
  void close() {
    bucket.close();
  }

  private void replaceAll() {
    bucket.keys.clear();
    bucket.keys.add("d/new");
    bucket.listings.invalidateDirectory("d/");
  }

  private void assertOnlyTheNewNameShows() {
    assertThat(bucket.find("d/", "001")).isEmpty();
    assertThat(bucket.find("d/", "099")).isEmpty();
    assertThat(bucket.names("d/")).containsExactly("new");
    assertThat(bucket.find("d/", "new")).contains("new");
  }

  @Test
  void pagesAndOwnChangesAreForgottenAndTheTimeMoves() {
    assertThat(bucket.names("d/")).hasSize(100);
    bucket.create("d/own");
    long before = bucket.listings.changedAt("d/");
    replaceAll();
    assertThat(bucket.listings.changedAt("d/")).isGreaterThan(before);
    assertThat(bucket.find("d/", "own")).isEmpty();
    assertOnlyTheNewNameShows();
  }

  @Test
  void aPageInFlightIsRequestedAgain() {
    bucket.beforeNextResponse(this::replaceAll);
    assertThat(bucket.names("d/")).containsExactly("new");
    assertOnlyTheNewNameShows();
  }

  @Test
  void aLookupInFlightIsRequestedAgain() {
    // The first request is for a page, and the second for the name.
    bucket.beforeNextResponse(() -> bucket.beforeNextResponse(this::replaceAll));
    assertThat(bucket.find("d/", "099")).isEmpty();
    assertOnlyTheNewNameShows();
  }

  @Test
  void aLookupThatAListingOvertakesAddsNothingToIt() {
    bucket.beforeNextResponse(
        () ->
            bucket.beforeNextResponse(
                () -> {
                  bucket.keys.remove("d/099");
                  var _ = bucket.names("d/");
                  bucket.expire();
                  var _ = bucket.names("d/");
                }));
    assertThat(bucket.find("d/", "099")).isEmpty();
    assertThat(bucket.names("d/")).hasSize(99);
  }

  @Test
  void aStatsRefreshInFlightBringsNothingBack() {
    assertThat(bucket.names("d/")).hasSize(100);
    long before = bucket.listings.changedAt("d/");
    bucket.expire();
    bucket.beforeNextResponse(this::replaceAll);
    assertThat(bucket.listings.changedAt("d/")).isGreaterThan(before);
    assertOnlyTheNewNameShows();
  }
}
