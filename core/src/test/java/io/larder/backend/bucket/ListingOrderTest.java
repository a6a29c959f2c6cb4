package io.larder.backend.bucket;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.vfs.model.DirPage;
import java.util.Arrays;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests that a directory hides a file of its name, in whatever order the server lists keys. */
class ListingOrderTest {
  private final ListingFixture bucket = new ListingFixture();

  @AfterEach
  void close() {
    bucket.close();
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2, 7, 40, 1000})
  void shuffledAndRepeatedKeysShowEachNameOnce(int pageKeys) {
    bucket.pageKeys = pageKeys;
    bucket.addKeys("d/%d", 60);
    bucket.addKeys("d/%d/inner", 30);
    List<String> expected =
        IntStream.range(0, 60).mapToObj(number -> number + (number < 30 ? "/" : "")).toList();
    var times = new HashSet<Long>();
    for (int seed = 0; seed < 4; seed++) {
      long fixed = seed;
      bucket.order =
          keys -> {
            keys.addAll(List.copyOf(keys.subList(0, keys.size() / 2)));
            Collections.shuffle(keys, new Random(fixed));
          };
      bucket.expire();
      bucket.listings = bucket.newServer();
      if (seed % 2 == 0) {
        assertThat(bucket.names("d/")).containsExactlyInAnyOrderElementsOf(expected);
      }
      for (String name : expected) {
        assertThat(bucket.find("d/", name.replace("/", ""))).contains(name);
      }
      assertThat(bucket.names("d/")).containsExactlyInAnyOrderElementsOf(expected);
      times.add(bucket.listings.changedAt("d/"));
    }
    assertThat(times).as("another order is no change").hasSize(1);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aFileAndItsDirectoryMayBeTwoPagesApart(boolean isFileFirst) {
    bucket.addKeys("d/%04d", 2500);
    bucket.keys.add("d/1200/inner");
    bucket.order =
        keys -> {
          Collections.reverse(keys);
          if (keys.removeAll(List.of("d/1200", "d/1200/"))) {
            keys.addFirst(isFileFirst ? "d/1200" : "d/1200/");
            keys.addLast(isFileFirst ? "d/1200/" : "d/1200");
          }
        };
    assertThat(bucket.find("d/", "1200")).contains("1200/");
    bucket.listings = bucket.newServer();
    var _ = bucket.takeRequests();
    assertThat(bucket.names("d/")).hasSize(2500).contains("1200/").doesNotContain("1200");
    assertThat(bucket.find("d/", "1200")).contains("1200/");
    assertThat(bucket.takeRequests()).isEqualTo(3);
  }

  @Test
  void disorderThatShowsOnlyOnALaterPageRepeatsNoNameAndIsRemembered() {
    for (String directory : List.of("d/", "e/")) {
      bucket.addKeys(directory + "%04d", 2500);
      bucket.keys.add(directory + "0005/inner");
    }
    bucket.order = keys -> keys.sort(Comparator.comparing(key -> key.endsWith("/")));
    assertThat(bucket.names("d/")).hasSize(2500);
    assertThat(bucket.names("d/")).hasSize(2500).contains("0005/");
    assertThat(bucket.find("d/", "0005")).contains("0005/");
    assertThat(bucket.find("e/", "0005")).contains("0005/");
    assertThat(bucket.names("e/")).hasSize(2500).contains("0005/");
  }

  @ParameterizedTest
  @ValueSource(strings = {"UTF-8", "UTF-16", "without slashes"})
  void aServerThatSortsPaysForNoPageThatIsNotNeeded(String kind) {
    bucket.addKeys("d/%04d", 2500);
    bucket.keys.addAll(List.of("d/", "d/0/x", "d/0.a/x", "d/0-/x", "d/0\uff21", "d/0\ud83d\ude00"));
    Comparator<String> order =
        switch (kind) {
          case "UTF-8" -> Comparator.comparing(key -> key.getBytes(UTF_8), Arrays::compareUnsigned);
          case "UTF-16" -> Comparator.naturalOrder();
          default -> Comparator.comparing(key -> key.replaceFirst("/$", ""));
        };
    bucket.order = keys -> keys.sort(order);
    assertThat(bucket.find("d/", "0005")).contains("0005");
    assertThat(bucket.takeRequests()).isEqualTo(1);
    assertThat(bucket.names("d/")).hasSize(2505);
    assertThat(bucket.takeRequests()).isEqualTo(2);
    bucket.expire();
    assertThat(bucket.listings.list("d/", DirPage.START).next()).isNotEmpty();
    assertThat(bucket.find("d/", "0005")).contains("0005");
    assertThat(bucket.takeRequests()).isEqualTo(1);
  }
}
