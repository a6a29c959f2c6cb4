package io.larder.backend.bucket.scratch;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.simulation.ManualEnvironment;
import io.larder.vfs.recovery.RecoveryState;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ScratchSpaceTest {
  private static final int BLOCK_BYTES = 4096;

  @TempDir Path cache;
  private final ManualEnvironment env = new ManualEnvironment();
  private final RecoveryState recovery = RecoveryState.ephemeral();

  private ScratchSpace spaceOf(RecoveryState mount, Path directory) {
    return new ScratchSpace(
        env,
        new ScratchSpace.Places(mount, List.of(directory), 1 << 20),
        BLOCK_BYTES,
        () -> {},
        Options.parse(Settings.MOUNT, List.of("scratch-size=400K", "free-space-ratio=0")),
        new Metrics());
  }

  private static MemorySegment block() {
    return Arena.ofAuto().allocate(BLOCK_BYTES).fill((byte) 7);
  }

  @Test
  void copiesOfAStreamLeaveRoomForOtherFiles() {
    try (ScratchSpace space = spaceOf(recovery, cache)) {
      ScratchFile stream = space.create("stream");
      int blocks = 0;
      for (; stream.hasRoomForCopy(BLOCK_BYTES); blocks++) {
        stream.keep((long) blocks * BLOCK_BYTES, block());
      }
      assertThat(blocks).isEqualTo(80);
      ScratchFile other = space.create("other");
      for (int index = 0; index < 20; index++) {
        other.write((long) index * BLOCK_BYTES, block());
      }
      assertThatThrownBy(() -> other.write(1 << 30, block())).hasMessageContaining("scratch-size");
      stream.delete();
      other.write(1 << 30, block());
      other.delete();
    }
  }

  @Test
  void aSuccessorFindsAFileWithAnotherCacheDirectoryAndRefusesADamagedOne() throws IOException {
    String location;
    try (ScratchSpace space = spaceOf(recovery, cache.resolve("old"))) {
      ScratchFile file = space.create("name");
      file.keep(0, block());
      file.write(1L << 33, block());
      location = file.location();
    }
    try (ScratchSpace space = spaceOf(recovery, cache.resolve("new"))) {
      ScratchFile file = space.recover(location, "name").orElseThrow();
      assertThat(
              List.of(
                  file.has(0, 1), file.isDirty(0, 1), file.has(1, 5000), file.isDirty(1, 1L << 34)))
          .containsExactly(true, false, false, true);
      try (var damaged = FileChannel.open(Path.of(location), StandardOpenOption.WRITE)) {
        damaged.truncate(1L << 33);
        assertThatThrownBy(() -> file.read(1L << 33, block())).isInstanceOf(LarderException.class);
        damaged.truncate(0);
      }
      assertThat(space.recover(location, "name")).isEmpty();
    }
  }

  @Test
  void aFileGoesToMemoryIfTheDiskIsBroken() throws IOException {
    try (ScratchSpace space = spaceOf(recovery, Files.createFile(cache.resolve("no-directory")))) {
      ScratchFile file = space.create("name");
      file.write(0, block());
      assertThat(file.location()).startsWith("memory:");
      file.delete();
    }
  }

  @Test
  void theFilesOfAMountThatHasLongBeenDeadAreDeleted() throws IOException {
    var live = new ScratchDirectory(ScratchDirectory.pathIn(cache, "live"), 0);
    var dead = new ScratchDirectory(ScratchDirectory.pathIn(cache, "dead"), 0);
    Path kept = Files.createFile(Files.createDirectories(live.path()).resolve("file"));
    Path left = Files.createFile(Files.createDirectories(dead.path()).resolve("file"));
    Files.setLastModifiedTime(dead.path(), FileTime.from(env.now()));
    live.touchAndSweep(env.now().plus(Duration.ofMinutes(59)));
    assertThat(left).exists();
    live.touchAndSweep(env.now().plus(Duration.ofMinutes(61)));
    assertThat(dead.path()).doesNotExist();
    assertThat(kept).exists();
  }
}
