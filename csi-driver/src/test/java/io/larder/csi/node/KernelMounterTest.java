package io.larder.csi.node;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.concurrent.Environment;
import io.larder.os.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Tests the part of the real mounter that works without a mount. */
class KernelMounterTest {
  @Test
  void aDirectoryIsOpenedWithNoSymbolicLinkAndStaysTheSameWhenItIsRenamed(@TempDir Path top)
      throws IOException {
    var mounter = new KernelMounter(Environment.SYSTEM);
    Path own = Files.createDirectories(top.resolve("claims/own"));
    Files.createSymbolicLink(top.resolve("link"), own.getParent());

    assertThatThrownBy(() -> mounter.open(top, List.of("link", "own")))
        .hasMessageContaining("'/link/own'");
    try (Mounter.Directory directory = mounter.open(top, List.of("claims", "own"))) {
      Path moved = Files.move(own, top.resolve("moved"));
      directory.setModeAndGroup(02770, Posix.gid());

      assertThat(directory.stat())
          .isEqualTo(
              new Mounter.Stat((long) Files.getAttribute(moved, "unix:ino"), Posix.gid(), 042770));
    }
  }
}
