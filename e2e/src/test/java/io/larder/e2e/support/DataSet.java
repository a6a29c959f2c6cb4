package io.larder.e2e.support;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.Random;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * A tree of files that a client has written at {@link #PATH} in a volume, with what a reader must
 * find there.
 *
 * @param checksums the files' checksums, taken from the same writes on a local disk so that they
 *     depend on neither client
 * @param listing the files' attributes, as the writing client shows them
 */
public record DataSet(
    TestVolume volume, String checksums, String listing, long bytes, long hardLinkBytes) {
  public static final String PATH = "/datasets/imagenet";

  /**
   * A script that prints a checksum for each file under the working directory. It also runs in
   * BusyBox.
   */
  public static final String CHECKSUMS = "find . -type f -print0 | sort -z | xargs -0 sha256sum";

  private static final int MIB = 1 << 20;

  private static final String SPECIAL_CASES =
      """
      cd "$1"
      mkdir -p 'deep/er/still/with a space' empty
      : >zero-length
      printf text >"$(printf 'not-utf-8-\\xff')"
      printf text >"données-$(printf 'n%.0s' {1..240})"
      ln large/overwritten hard-link
      ln -s small/0 relative-link
      ln -s /nowhere dangling-link
      mkfifo fifo
      mknod device c 1 3
      cp small/1 owned && chown 1234:5678 owned && chmod 4755 owned
      touch -d '2001-02-03 04:05:06.789' small/2
      setfattr -n user.label -v cat small/3
      setfattr -n user.empty small/3
      truncate -s 200M sparse && printf island | dd of=sparse bs=1 seek=$((130 << 20)) conv=notrunc status=none
      cp large/plain regrown && truncate -s 1000001 regrown && truncate -s 6M regrown
      cp large/plain punched && fallocate --punch-hole --offset 5000 --length 4200000 punched
      """;

  /**
   * Writes a data set with JuiceFS. It has small files, files that cross a 64 MiB chunk boundary,
   * overwritten ranges, holes, links and unusual names.
   */
  public static DataSet write(TestVolume volume, int smallFiles, int largeFiles) {
    return write(volume, TestVolume::juiceFsWriter, smallFiles, largeFiles);
  }

  public static DataSet write(
      TestVolume volume, Function<TestVolume, Mount> client, int smallFiles, int largeFiles) {
    Path local = Machine.scratch("expected");
    fill(local, smallFiles, largeFiles);
    try (Mount writer = client.apply(volume)) {
      fill(writer.root(), smallFiles, largeFiles);
      long bytes =
          Command.of("find", in(local), "-type", "f", "-printf", "%s\\n")
              .output()
              .lines()
              .mapToLong(Long::parseLong)
              .sum();
      return new DataSet(
          volume,
          checksumsOf(local),
          listingOf(writer.root()),
          bytes,
          in(local).resolve("hard-link").toFile().length());
    } finally {
      Command.of("rm", "-r", in(local)).output();
    }
  }

  /** Returns the number of files as a warm-up counts them, with the two hard links as one file. */
  public long distinctFiles() {
    return checksums.lines().count() - 1;
  }

  public long distinctBytes() {
    return bytes - hardLinkBytes;
  }

  private static void fill(Path root, int smallFiles, int largeFiles) {
    Path top = in(root);
    Command.of("mkdir", "-p", top.resolve("small"), top.resolve("large")).output();
    Larder.inParallel(
        IntStream.range(0, 8).boxed().toList(),
        thread -> {
          for (int i = thread; i < smallFiles; i += 8) {
            writeAt(top.resolve("small/" + i), 0, SeededBytes.bytes(i, 1 + i * 7919 % 30_000));
          }
          return thread;
        });
    for (int i = 0; i < largeFiles; i++) {
      writeAt(top.resolve("large/" + i), 0, SeededBytes.bytes(-i, 70 * MIB + i));
    }
    writeAt(top.resolve("large/plain"), 0, "compressible ".repeat(400_000).getBytes(UTF_8));
    var random = new Random(1);
    for (int i = 0;
        i < 12;
        // Write around the end of the first chunk, so that slices hide parts of each other.
        i++) {
      writeAt(
          top.resolve("large/overwritten"),
          59L * MIB + random.nextInt(6 * MIB),
          SeededBytes.bytes(i, 1 + random.nextInt(i == 0 ? 6 * MIB : MIB)));
    }
    Command.script(SPECIAL_CASES, top).output();
  }

  /**
   * Returns a volume whose root has this many empty files. It is loaded from a dump, because
   * creating the files one by one would take minutes.
   */
  public static TestVolume flatVolume(RedisServer redis, int files) {
    return flatVolume(redis, files, 0);
  }

  /** Returns a volume whose root has this many sparse files of this length. */
  public static TestVolume flatVolume(RedisServer redis, int files, int lengthBytes) {
    TestVolume template = Larder.format();
    TestVolume volume = template.withMetaUrl(redis.newDatabase());
    String entries =
        IntStream.range(0, files)
            .mapToObj(
                i ->
                    "\"file-%d\": {\"attr\": {\"inode\": %d, \"type\": \"regular\", \"mode\": 420, \"length\": %d}}"
                        .formatted(i, i + 2, lengthBytes))
            .collect(Collectors.joining(","));
    String dump =
        Larder.command("dump", "--keep-secret-key", template.metaUrl())
            .output()
            .replaceFirst("(?<=\"entries\": \\{)", entries);
    Larder.command("load", volume.metaUrl())
        .withInput(dump)
        .withEnv("LARDER_JAVA_OPTS", "-Xmx" + Math.max(64, files / 4000) + "m")
        .output();
    return volume;
  }

  /** Opens or creates a file, writes at the offset, and closes it. */
  public static void writeAt(Path path, long offset, byte[] bytes) {
    try (var file = new RandomAccessFile(path.toFile(), "rw")) {
      file.seek(offset);
      file.write(bytes);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /**
   * Returns the size of the volume's blocks in the bucket. Holes are not counted, and hard links
   * count once.
   */
  public long storedBytes() {
    return volume.s3().bytesUnder(volume.bucket(), TestVolume.NAME + "/chunks/");
  }

  public static Path in(Path mountRoot) {
    return mountRoot.resolve(PATH.substring(1));
  }

  public static String checksumsOf(Path mountRoot) {
    return Command.script(CHECKSUMS).withEnv("LC_ALL", "C").in(in(mountRoot)).output();
  }

  public static String listingOf(Path mountRoot) {
    return Command.script(
            "find . -print0 | sort -z | xargs -0 stat -c '%N %F %a %u:%g %s %h %i %t:%T %y %z'")
        .withEnv("LC_ALL", "C")
        .in(in(mountRoot))
        .output();
  }
}
