package io.larder.e2e.support;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonParser;
import io.larder.testkit.Command;
import io.larder.testkit.TestVolume;

/** Checks a volume with the {@code fsck} and {@code gc} commands of both Larder and JuiceFS. */
public final class VolumeAudit {
  private VolumeAudit() {}

  /**
   * Asserts that the volume is consistent and has no leaked objects. No client may be changing it.
   */
  public static void assertConsistentWithNoLeaks(TestVolume volume) {
    assertConsistent(volume);
    assertThat(countObjects(volume, "leaked")).isZero();
    Command.Result gc =
        TestVolume.juicefs("gc", volume.metaUrl()).withEnv("JFS_GC_SKIPPEDTIME", "0").run();
    assertThat(gc.err() + gc.out()).contains(" 0 leaked (").doesNotContain("leaked chunk");
  }

  /**
   * Asserts that the volume is consistent. It may have leaked objects, as it does after a
   * compaction was killed.
   */
  public static void assertConsistent(TestVolume volume) {
    assertThat(Larder.command("fsck", volume.metaUrl()).output()).endsWith("no problems.");
    TestVolume.juicefs("fsck", volume.metaUrl()).output();
    TestVolume.juicefs("fsck", "--path", "/", "--recursive", "--sync-dir-stat", volume.metaUrl())
        .output();
  }

  /** Returns the number of objects of one kind in the report of {@code larder gc}. */
  public static long countObjects(TestVolume volume, String kind) {
    String report = Larder.command("gc", "--json", "--min-age=0", volume.metaUrl()).output();
    return JsonParser.parseString(report)
        .getAsJsonObject()
        .getAsJsonObject(kind)
        .get("objects")
        .getAsLong();
  }
}
