package io.larder.e2e;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonParser;
import io.larder.testkit.Command;
import io.larder.testkit.TestVolume;

/** What the tools of both clients find in a volume. */
public final class Audit {
  private Audit() {}

  /** For a volume that nobody is changing. */
  static void assertSound(TestVolume volume) {
    assertConsistent(volume);
    assertThat(objects(volume, "leaked")).isZero();
    Command.Result gc =
        TestVolume.juicefs("gc", volume.metaUrl()).with("JFS_GC_SKIPPEDTIME", "0").run();
    assertThat(gc.err() + gc.out()).contains(" 0 leaked (").doesNotContain("leaked chunk");
  }

  /**
   * The same, but objects may be left over for {@code gc}, as after a compaction that was killed.
   */
  public static void assertConsistent(TestVolume volume) {
    assertThat(Larder.command("fsck", volume.metaUrl()).output()).endsWith("no problems.");
    TestVolume.juicefs("fsck", volume.metaUrl()).output();
    TestVolume.juicefs("fsck", "--path", "/", "--recursive", "--sync-dir-stat", volume.metaUrl())
        .output();
  }

  /** The number of objects of one kind in the report of {@code larder gc}. */
  static long objects(TestVolume volume, String kind) {
    String report = Larder.command("gc", "--json", "--min-age=0", volume.metaUrl()).output();
    return JsonParser.parseString(report)
        .getAsJsonObject()
        .getAsJsonObject(kind)
        .get("objects")
        .getAsLong();
  }
}
