package io.larder.e2e.volume;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.nio.file.Files;
import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests opening a name while another mount keeps renaming new files over it. */
@Tag("long")
class ReplacedNameTest {
  private static final String REPLACE =
      """
      import os, time
      while True:
          with open('next', 'w') as file:
              file.write('content')
          os.rename('next', 'latest')
          time.sleep(0.005)
      """;
  private static final String OPEN =
      """
      import concurrent.futures, os
      def use(flags):
          fd = os.open('latest', flags)
          if flags == os.O_RDONLY:
              got = os.read(fd, 100)
              assert got in (b'content', b''), got
          else:
              os.pwrite(fd, b'content', 0)
          os.close(fd)
      modes = [os.O_RDONLY, os.O_RDWR, os.O_WRONLY | os.O_CREAT, os.O_WRONLY | os.O_CREAT | os.O_TRUNC] * 60
      list(map(use, modes))
      list(concurrent.futures.ThreadPoolExecutor(4).map(use, modes))
      """;

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void anOpenSucceedsEvenIfTheNameIsReplacedFasterThanTheOpenTakes(int trashDays) {
    TestVolume volume = Larder.format("--trash-days=" + trashDays);
    try (var redis = new DelayProxy(volume.metaUrl(), Duration.ofMillis(2));
        Mount near = Larder.mount(volume);
        Mount far = Larder.mount(volume.withMetaUrl(redis.url()));
        Daemon replacing = Command.of("python3", "-c", REPLACE).in(near.root()).start()) {
      replacing.until(() -> Files.exists(near.resolve("latest")));
      Command.of("python3", "-c", OPEN).in(far.root()).output();
      assertThat(replacing.handle().isAlive()).as(replacing.log()).isTrue();
    }
  }
}
