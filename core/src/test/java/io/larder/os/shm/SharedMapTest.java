package io.larder.os.shm;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.os.Posix;
import java.util.List;
import org.junit.jupiter.api.Test;

class SharedMapTest {
  private static byte[] recordOf(long number) {
    return ("record " + number).repeat(10).getBytes(UTF_8);
  }

  @Test
  void itForgetsOnlyWhatIsNeitherUsedNorKeptAndASuccessorKnowsTheRest() {
    int fd = Posix.createMemoryFile("map");
    var map = new SharedMap(SharedMap.Place.next(new SharedFile(fd)), 2 << 20, () -> List.of(1L));
    for (long number = 1; number <= 100_000; number++) {
      map.put(number, recordOf(number));
      if (number % 1000 == 0) {
        assertThat(map.get(2)).isEqualTo(recordOf(2));
      }
    }
    map.put(100_000, recordOf(7));

    var successor = new SharedMap(SharedMap.Place.next(new SharedFile(fd)), 64 << 20, List::of);
    assertThat(successor.get(1)).as("kept").isEqualTo(recordOf(1));
    assertThat(successor.get(2)).as("used").isEqualTo(recordOf(2));
    assertThat(successor.get(3)).isNull();
    assertThat(successor.get(99_000)).isEqualTo(recordOf(99_000));
    assertThat(successor.get(100_000)).as("replaced").isEqualTo(recordOf(7));
    Posix.close(fd);
  }

  @Test
  void overwritingARecordEvictsNoOther() {
    int fd = Posix.createMemoryFile("map");
    var map = new SharedMap(SharedMap.Place.next(new SharedFile(fd)), 2 << 20, List::of);
    map.put(1, recordOf(1));
    for (long number = 1; number <= 100_000; number++) {
      map.overwrite(2, recordOf(number));
    }
    assertThat(map.get(1)).isEqualTo(recordOf(1));
    assertThat(map.get(2)).isEqualTo(recordOf(100_000));
    Posix.close(fd);
  }
}
