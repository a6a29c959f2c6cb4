package io.larder.bench;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Random;
import java.util.stream.Stream;

/**
 * Seals and mounts one million tiny files, and then ten million. The source is a local directory of
 * 10,000 files that is bind-mounted many times, so that it takes no time to make and its disk does
 * not count.
 */
public final class SealGrowth {
  private static final int FILES_PER_DIRECTORY = 10_000;
  private static final int FILE_BYTES = 100;
  private static final int SAMPLE = 20_000;
  private static final String LIMIT = "--memory-limit=512";

  private static final String SEAL =
      """
      for directory in $(seq 0 $(($2 - 1))); do mkdir -p tree/$directory; mount --bind "$1" tree/$directory; done
      exec "$3" seal "$4" file://$PWD/tree /image
      """;

  private SealGrowth() {}

  public static void main(String[] arguments) {
    Path files = Machine.scratchInMemory("files");
    for (int number = 0; number < FILES_PER_DIRECTORY; number++) {
      DataSet.writeAt(files.resolve("file-" + number), 0, SeededBytes.bytes(number, FILE_BYTES));
    }
    System.out.println(
        "| Files | Sealing, s | Image, MiB | Mounting, s | Random files, /s | Peak memory, MiB of"
            + " 512 | Mounting by the kernel, s |");
    System.out.println("|---|---|---|---|---|---|---|");
    List.of(100, 1000).forEach(directories -> measure(files, directories));
    System.exit(0);
  }

  private static void measure(Path files, int directories) {
    TestVolume volume = Larder.format();
    Command seal =
        Command.of(
                "unshare",
                "--mount",
                "bash",
                "-ec",
                SEAL,
                "bash",
                files,
                directories,
                Build.CURRENT.program(),
                volume.metaUrl())
            .in(Machine.scratch("tree"))
            .withTimeout(Duration.ofHours(1));
    double sealSeconds = LoadRun.secondsOf(seal::output);
    long imageBytes = volume.s3().bytesUnder(volume.bucket(), TestVolume.NAME + "/chunks/");

    Object[] flags = {"--sealed=/image", LIMIT, "--cache-dir=" + Machine.scratch("cache")};
    String read;
    try (Target target = Target.start(Product.LARDER, () -> Larder.mount(volume, flags))) {
      double mountSeconds = secondsUntilListed(target);
      var random = new Random(1);
      List<Path> sample =
          Stream.generate(
                  () ->
                      target
                          .root()
                          .resolve(
                              random.nextInt(directories)
                                  + "/file-"
                                  + random.nextInt(FILES_PER_DIRECTORY)))
              .limit(SAMPLE)
              .toList();
      double perSecond =
          LoadRun.on("files", SmallFileRows.READERS, sample).piecesPerSecond(FILE_BYTES);
      target.warmup(target.root());
      read =
          String.format(
              Locale.ROOT,
              "%.2f | %,.0f | %.0f",
              mountSeconds,
              perSecond,
              target.processes().memoryMib("VmHWM"));
    }
    try (Target target = Target.start(Product.LARDER, () -> Larder.mount(volume, flags))) {
      double mountSeconds = secondsUntilListed(target);
      LoadRun.require(
          target.mount().run("findmnt --noheadings --output=FSTYPE .").equals("erofs"),
          "the kernel has not mounted it");
      System.out.printf(
          Locale.ROOT,
          "| %,d | %.0f | %,d | %s | %.2f |%n",
          directories * FILES_PER_DIRECTORY,
          sealSeconds,
          imageBytes >> 20,
          read,
          mountSeconds);
    }
  }

  private static double secondsUntilListed(Target target) {
    LoadRun.require(target.root().toFile().list() != null, "the mount does not answer");
    return target.secondsSinceStart();
  }
}
