package io.larder.e2e.release;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests compressed volumes on a hardened host, where nothing may run from the temporary directory.
 */
@Tag("long")
class NoExecTest {
  @ParameterizedTest
  @ValueSource(strings = {"lz4", "zstd"})
  void aCompressedVolumeCanBeRead(String codec) {
    DataSet data = DataSet.write(TestVolume.unformatted().format("--compress", codec), 5, 0);
    Path temporary = Machine.scratchInMemory("tmp", "-o", "noexec");

    try (Mount reader =
        Larder.mount(
            data.volume().withVariable("LARDER_JAVA_OPTS", "-Djava.io.tmpdir=" + temporary))) {
      assertThat(DataSet.checksumsOf(reader.root())).isEqualTo(data.checksums());
    }
  }

  @Test
  void aProgramInAVolumeRunsAlthoughTheCacheDiskIsNoexec() throws IOException {
    Path cache = Machine.scratchInMemory("cache", "-o", "noexec");

    try (Mount mount = Larder.mount(TestVolume.unformatted().format(), "--cache-dir=" + cache)) {
      Path program = Files.copy(Path.of("/bin/bash"), mount.resolve("bash"));

      assertThat(Command.of(program, "-c", "echo ran").output()).isEqualTo("ran");
    }
  }
}
