package io.larder.e2e.volume;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Runs third-party conformance suites (pjdfstest and fsx) and real programs on a mount. */
@Tag("slow")
class ConformanceTest {
  private static final String PJDFSTEST =
      """
      [features]
      posix_fallocate = {}
      rename_ctime = {}
      utime_now = {}
      utimensat = {}
      [settings]
      naptime = 0.02
      allow_remount = false
      [dummy_auth]
      entries = [["nobody", "nogroup"], ["daemon", "daemon"]]
      """;
  private static final String FSX =
      """
      [weights]
      posix_fallocate = 1
      punch_hole = 1
      sendfile = 1
      posix_fadvise = 1
      copy_file_range = 1
      """;
  private static final Pattern SUMMARY =
      Pattern.compile("Summary: 0 failed, (\\d+) skipped, (\\d+) passed");

  @Test
  void pjdfstestPasses() throws IOException {
    runPjdfstest("--enable-acl", "--fuse=direct");
  }

  @Test
  @Tag("long")
  void pjdfstestPassesOnTheLibfuseFrontEnd() throws IOException {
    runPjdfstest("--compress=none", "--fuse=jnr", "--attr-cache=0");
  }

  /**
   * Runs pjdfstest. The cases that remount run separately, because an earlier case leaves a file
   * open, which makes them fail on any file system. One case is skipped: it needs a known LINK_MAX,
   * and Larder has no such limit.
   */
  private static void runPjdfstest(String formatFlag, String... mountFlags) throws IOException {
    TestVolume volume = Larder.format("--trash-days=0", formatFlag);
    Path work = Machine.scratch("pjdfstest");
    // Without -i, mount(8) passes a remount to the FUSE helper, which cannot remount.
    Files.writeString(work.resolve("mount"), "#!/bin/sh\nexec /bin/mount -i \"$@\"\n");
    Command.of("chmod", "+x", work.resolve("mount")).output();
    int passed = 0;
    try (Mount mount = Larder.mount(volume, (Object) mountFlags)) {
      for (boolean remounts : List.of(false, true)) {
        Path settings =
            Files.writeString(
                work.resolve("settings.toml"), PJDFSTEST.replace("false", "" + remounts));
        String report =
            Command.of(
                    Machine.program("pjdfstest"),
                    "-c",
                    settings,
                    "-p",
                    mount.root(),
                    "-s",
                    work,
                    remounts ? List.of("erofs") : List.of())
                .withEnv("PATH", work + ":" + System.getenv("PATH"))
                .withEnv("RUST_BACKTRACE", "0")
                .output();
        Matcher summary = SUMMARY.matcher(report);
        assertThat(summary.find()).as(report).isTrue();
        passed += Integer.parseInt(summary.group(2));
      }
    }
    assertThat(passed).as("of 398").isEqualTo(397);
    VolumeAudit.assertConsistentWithNoLeaks(volume);
  }

  @Test
  void aShortFsxRunPasses() throws IOException {
    fsxPasses(2000, "--fuse=direct");
  }

  @Tag("long")
  @ParameterizedTest
  @CsvSource({
    "10000, --fuse=direct",
    "5000, --writeback-cache",
    "5000, --writeback",
    "5000, --fuse=jnr"
  })
  void fsxPasses(int operations, String flag) throws IOException {
    Path work = Machine.scratch("fsx");
    TestVolume volume = TestVolume.unformatted();
    Larder.command(
            "format",
            "--bucket",
            Machine.scratchInMemory("objects"),
            "--block-size=64",
            "--trash-days=0",
            volume.metaUrl(),
            TestVolume.NAME)
        .output();
    try (Mount mount = Larder.mount(volume, flag, "--cache-size=256")) {
      Path settings = Files.writeString(work.resolve("settings.toml"), FSX);
      assertThat(
              Command.of(
                      Machine.program("fsx"),
                      "-f",
                      settings,
                      "-N",
                      operations * Integer.getInteger("larder.fsx.times", 1),
                      "-S",
                      1,
                      "-P",
                      work,
                      mount.resolve("file"))
                  .withTimeout(Duration.ofHours(1))
                  .output())
          .contains("A-OK");
    }
    assertThat(Larder.command("fsck", volume.metaUrl()).output()).endsWith("no problems.");
  }

  @Test
  @Tag("long")
  void realProgramsWork() {
    TestVolume volume = Larder.format();
    try (Mount a = Larder.mount(volume, "--enable-xattr");
        Mount b = Larder.mount(volume, "--enable-xattr")) {
      Command.script(
              """
              source=$1/source
              mkdir "$source" && cp -a "$2"/{core/src,docs,hack} "$source"
              ln -s docs "$source/link" && ln "$source/hack/lib.sh" "$source/hard" && setfattr -n user.a -v b "$source/hard"
              git -C "$source" init -q && git -C "$source" add . && git -C "$source" -c user.name=test -c user.email=test@invalid commit -qm all
              cd "$3"
              git clone -q --no-hardlinks "$source" clone && git -C clone gc -q
              git -C "$4/clone" fsck --full --strict
              test -z "$(git -C "$4/clone" status --porcelain)"
              tar -C "$source" --exclude .git -cf all.tar . && mkdir untarred && tar -C untarred -xf "$4/all.tar"
              tar -C "$4/untarred" -df all.tar
              rsync -aHX --exclude .git "$source/" synced
              test -z "$(rsync -aHXnic --exclude .git "$source/" "$4/synced")"

              python3 -m venv env
              env/bin/pip install -q --disable-pip-version-check --no-index --find-links "$5" numpy safetensors
              tensors='import sys, numpy, safetensors.numpy as files; w = numpy.random.default_rng(1).random((3000, 3000))'
              env/bin/python -c "$tensors; files.save_file({'w': w}, 'model.safetensors')"
              env/bin/python -c "$tensors; from safetensors import safe_open; assert (safe_open(sys.argv[1], 'np').get_tensor('w') == w).all()" \\
                "$4/model.safetensors"
              """,
              Machine.scratch("programs"),
              Machine.ROOT,
              a.root(),
              b.root(),
              Machine.CACHE.resolve("wheels"))
          .output();

      Command.of(
              "sqlite3",
              a.resolve("runs.db"),
              "create table runs (step integer primary key, loss text)")
          .output();
      String inserts =
          ".timeout 120000\n"
              + "begin immediate; insert into runs select count(*), hex(randomblob(500)) from runs; commit;\n"
                  .repeat(40);
      Larder.inParallel(
          List.of(a, b, a, b),
          mount ->
              Command.of("sqlite3", "-bail", mount.resolve("runs.db")).withInput(inserts).output());
      // With many short processes, readers overlap with each other more often.
      Larder.inParallel(
          List.of(a, b, a, b, a, b),
          mount ->
              Command.script(
                      """
                      for _ in $(seq 20); do
                        sqlite3 -bail -cmd '.timeout 120000' "$1" 'begin immediate; insert into runs select count(*), hex(randomblob(2500)) from runs; commit'
                        test "$(sqlite3 -cmd '.timeout 120000' "$1" 'pragma integrity_check')" = ok
                      done
                      """,
                      mount.resolve("runs.db"))
                  .output());
      assertThat(
              Command.of(
                      "sqlite3",
                      b.resolve("runs.db"),
                      "pragma integrity_check; select count(*), max(step) from runs")
                  .output())
          .isEqualTo("ok\n280|279");
      assertThat(a.metric("larder_fuse_errors_total") + b.metric("larder_fuse_errors_total"))
          .isZero();
    }
    assertThat(Larder.command("fsck", volume.metaUrl()).output()).endsWith("no problems.");
  }
}
