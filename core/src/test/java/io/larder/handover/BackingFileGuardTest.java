package io.larder.handover;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.Descriptor;
import io.larder.os.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests which of a server's descriptors an FD store will register with the kernel. */
class BackingFileGuardTest {
  private static final String RESIDENT = "cache/volume/files/0000000000000007.data";
  private static final int O_PATH = 0x200000;

  @TempDir Path root;

  private Optional<String> refusal(String name, int flags, String... options) throws IOException {
    Path file = root.resolve(name);
    Files.createDirectories(file.getParent());
    if (!Files.exists(file)) {
      Files.createFile(file);
    }
    try (var descriptor = new Descriptor(Posix.open(file, flags))) {
      return BackingFileGuard.refusal(
          descriptor,
          Options.parse(Settings.MOUNT, List.of("read-only", "cache-dir=" + root.resolve("cache")))
              .overriddenBy(Options.parse(Settings.MOUNT, List.of(options))));
    }
  }

  @Test
  void aResidentFileIsAcceptedHoweverItsCacheDirectoryIsNamed() throws IOException {
    Files.createSymbolicLink(root.resolve("link"), root.resolve("cache"));
    assertThat(refusal(RESIDENT, Posix.O_RDONLY)).isEmpty();
    assertThat(refusal(RESIDENT, Posix.O_RDONLY, "cache-dir=" + root.resolve("link"))).isEmpty();
    assertThat(refusal(RESIDENT, Posix.O_RDONLY, "cache-dir=" + root.resolve("ca*"))).isEmpty();
  }

  @Test
  void aDescriptorThatProvesNoRightToReadOrAllowsWritesIsRefused() throws IOException {
    assertThat(refusal(RESIDENT, O_PATH)).contains("it is not open for reading only");
    assertThat(refusal(RESIDENT, Posix.O_RDWR)).contains("it is not open for reading only");
    assertThat(refusal(RESIDENT, Posix.O_RDONLY, "read-only=false"))
        .contains("the mount is not read-only");
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "secret",
        "other/volume/files/0000000000000007.data",
        "cache/volume/files/0000000000000007.sums",
        "cache/deeper/volume/files/0000000000000007.data"
      })
  void anyOtherFileIsRefusedEvenThroughALinkInTheCache(String name) throws IOException {
    assertThat(refusal(name, Posix.O_RDONLY).orElseThrow()).contains("is not a resident file");
    Files.createDirectories(root.resolve(RESIDENT).getParent());
    Files.createSymbolicLink(root.resolve(RESIDENT), root.resolve(name));
    assertThat(refusal(RESIDENT, Posix.O_RDONLY).orElseThrow()).contains("is not a resident file");
  }
}
