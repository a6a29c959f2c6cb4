package io.larder.config;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.testkit.Command;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Predicate;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.LongRange;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests the parsing of the cache's options, and the memory budget. */
class CacheOptionsTest {
  private static final long MIB = 1 << 20;

  @TempDir Path root;

  private static Options parse(String... items) {
    return Options.parseMountOptions(Settings.MOUNT, List.of(items));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          @/a; @/b:@/a/                | a b
          @/n{9..11}                   | n9 n10 n11
          @/n{08..10}/c                | n08/c n09/c n10/c
          @/{x,y}{1..2}                | x1 x2 y1 y2
          @/disk*/cache                | disk1/cache disk2/cache disk[3]/cache
          @/disk[2-9]:@/disk[3]        | disk2 disk[3]
          """)
  void directoriesAreSplitAndExpanded(String text, String expected) {
    Command.script("cd \"$1\"; mkdir disk1 disk2 'disk[3]'; touch disk4", root).output();
    assertThat(
            parse("cache-dir=" + text.replace("@", root.toString()))
                .get(Settings.CACHE_DIR)
                .resolve())
        .map(path -> root.relativize(path).toString())
        .containsExactly(expected.split(" ", -1));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          cache-dir=/no/such*/dir      | no directory matches /no/such*/dir
          cache-dir=/d{1..999999}      | at most 256 directories
          cache-dir=memory:/disk       | cannot be joined
          cache-max-use=0.8            | could be a ratio or a percentage
          cache-max-use=101            | from 0 to 100
          cache-eviction=fifo          | not epoch, lru, 2-random or none
          cache-exclude=a[             | 'a[' is not a pattern
          cache-pin-written=/ckpt      | not a path and a time
          memory-limit=100M            | below the minimum of 448.0 MiB
          """)
  void mistakesAreNamed(String item, String complaint) {
    assertThatThrownBy(() -> parse(item).get(Settings.CACHE_DIR).resolve())
        .hasMessageContaining(complaint);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          tmp/*;*.pdf    | /tmp/a /x/tmp/y/z /a.pdf /x/y.pdf | /tmp /atmp/a /a.pdfx
          /logs/         | /logs/a /logs/b/c                 | /x/logs/a /logs2/a
          ./a/**/b       | /a/b /a/x/y/b/c                   | /ab /x/a/b
          **/*.{jpg,png} | /a.jpg /x/b.png                   | /a.gif
          /              | /a /a/b                           | a
          données (1)    | /x/données (1)/y                  | /données
          """)
  void patternsMatchAtAnyDepthUnlessAnchored(String text, String matched, String others) {
    List<PathPattern> patterns = parse("cache-exclude=" + text).get(CacheSettings.EXCLUDE);
    Predicate<String> matches =
        path -> patterns.stream().anyMatch(pattern -> pattern.matches(Path.of(path)));
    assertThat(matched.split(" (?=/)", -1)).allMatch(matches);
    assertThat(others.split(" (?=/)", -1)).noneMatch(matches);
  }

  @Test
  void aCommaIsNotTakenForASeparatorNorSilentlyForPartOfAName() {
    assertThatThrownBy(() -> Options.NONE.with(CacheSettings.EXCLUDE, "*.pdf,*.tmp"))
        .hasMessageContaining("separate them with ;");
    assertThatThrownBy(() -> Options.NONE.with(CacheSettings.PIN_WRITTEN, "/a=1h,/b=2h"))
        .hasMessageContaining("separate them with ;");
    assertThatThrownBy(() -> Options.NONE.with(Settings.CACHE_DIR, "/a, /b"))
        .hasMessageContaining("write : or ;");
    assertThat(PathPattern.of("a[,]b").matches(Path.of("/a,b"))).isTrue();
    assertThat(CacheDirectories.parse("{/a,/b}/c,d").patterns())
        .containsExactly(Path.of("/a/c,d"), Path.of("/b/c,d"));
  }

  @Property(tries = 200, seed = "1")
  void everyBudgetStaysWithinItsLimit(
      @ForAll @LongRange(min = 448, max = 1 << 20) long limitMib, @ForAll boolean inMemory) {
    MemoryBudget budget =
        MemoryBudget.of(parse("cache-size=" + (inMemory ? 0 : 1024)), limitMib * MIB);
    assertThat(budget.bufferBytes()).isBetween(32 * MIB, 300 * MIB);
    assertThat(budget.cacheBytes() > 0).isEqualTo(inMemory);
    assertThat(budget.indexBytes()).isGreaterThan(4 * MIB);
    assertThat(
            budget.bufferBytes()
                + budget.cacheBytes()
                + budget.indexBytes()
                + 64L * budget.readBytes())
        .isLessThan(limitMib * MIB * 65 / 100);
  }

  @Test
  void whatDoesNotFitIsRefusedWithBothNumbers() {
    assertThat(MemoryBudget.of(parse("cache-dir=memory"), 8192 * MIB).cacheBytes())
        .isEqualTo(100 * MIB);
    assertThatThrownBy(() -> Settings.checkMount(parse("memory-limit=512", "buffer-size=1G")))
        .hasMessageContainingAll("buffer-size is 1.0 GiB", "memory-limit of 512.0 MiB");
    assertThatThrownBy(
            () -> MemoryBudget.of(parse("cache-dir=memory", "cache-size=2G"), 1024 * MIB))
        .hasMessageContainingAll("in memory 2.0 GiB", "memory of 1.0 GiB");
  }
}
