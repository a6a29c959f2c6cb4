package io.larder.fuse.recovery;

import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.config.Options;
import io.larder.fuse.recovery.StateFile.Layouts;
import io.larder.os.Posix;
import io.larder.os.shm.SharedFile;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** Servers of different builds follow each other on one mount's shared memory. */
class StateFileTest {
  private static final int FIRST = Layouts.CURRENT.firstVersion();
  private static final int NEWEST = Layouts.CURRENT.newestVersion();
  private static final ImmutableMountOptions TERMS =
      ImmutableMountOptions.of("volume", Options.NONE);

  private final int fd = Posix.createMemoryFile("state");

  @AfterEach
  void closeFile() {
    Posix.close(fd);
  }

  /** Starts a server, and returns the capabilities that it inherited. */
  private long serve(Layouts layouts) {
    var file = new StateFile(fd, layouts);
    var _ = file.open();
    long inherited = file.inheritedCapabilities();
    file.countServer(TERMS);
    return inherited;
  }

  private static Layouts with(long capabilities) {
    return new Layouts(NEWEST, NEWEST, capabilities);
  }

  @Test
  void aLaterBuildKeepsTheMountsVersionSoThatItCanBeRolledBack() {
    serve(Layouts.CURRENT);
    serve(new Layouts(FIRST, NEWEST + 1, 0b1));

    var rolledBack = new StateFile(fd);
    assertThat(rolledBack.version()).isEqualTo(FIRST);
    assertThat(rolledBack.servers()).isEqualTo(2);
  }

  @Test
  void onlyAMountThatUsesPassthroughIsClosedToServersThatKnowNothingOfIt() {
    var released = new Layouts(2, 2, 0);
    new StateFile(fd).setPassthrough(StateFile.PassthroughAgreement.NOT_OFFERED);
    serve(released);

    new StateFile(fd).setPassthrough(StateFile.PassthroughAgreement.AGREED);
    assertThatThrownBy(() -> serve(released)).hasMessageContaining("has version 3");
  }

  @Test
  void aNewerLayoutIsRefusedAndLeftAlone() {
    serve(new Layouts(NEWEST, NEWEST + 1, 0));

    assertThatThrownBy(() -> new StateFile(fd))
        .hasMessageContainingAll("has version " + (NEWEST + 1), "unmount it first");
    assertThat(SharedFile.firstInt(fd)).isEqualTo(NEWEST + 1);
  }

  @Test
  void aLayoutThatIsTooOldIsRefused() {
    serve(new Layouts(1, 1, 0));

    assertThatThrownBy(() -> new StateFile(fd, new Layouts(2, 3, 0)))
        .hasMessageContaining("has version 1, and this Larder knows only 2 to 3");
  }

  @Test
  void aServerInheritsOnlyWhatItsPredecessorKeptCurrent() {
    assertThat(serve(with(0b011))).isZero();
    assertThat(serve(with(0b110))).isEqualTo(0b010);
    assertThat(serve(with(0b111))).isEqualTo(0b110);
  }

  @Test
  void aServerThatDiesBeforeItIsCountedStillWithdrawsWhatItLacks() {
    serve(with(0b11));
    var _ = new StateFile(fd, with(0b01)).open();

    assertThat(serve(with(0b11))).isEqualTo(0b01);
  }

  @Test
  void nothingIsInheritedFromAServerThatKnowsNoCapabilities() {
    serve(with(0b1));
    serve(with(0b1));
    // Larder 0.1.0 only counts itself, at this offset.
    new SharedFile(fd).nextRegion(4096).map().set(JAVA_LONG, 8, 3);

    assertThat(new StateFile(fd, with(0b1)).inheritedCapabilities()).isZero();
  }
}
