package io.larder.e2e.support;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import java.nio.file.Path;
import java.util.List;

/**
 * A local tree of files to upload to a bucket with rclone, with the checksums that a reader must
 * find.
 */
public record ObjectTree(Path local, String checksums, long bytes) {
  private static final int MIB = 1 << 20;

  /**
   * Creates a tree with small files, files of about a block's length, a file that needs a multipart
   * upload and crosses a chunk boundary, and names that need URL encoding.
   */
  public static ObjectTree make() {
    Path local = Machine.scratch("tree");
    Command.of("mkdir", "-p", local.resolve("small"), local.resolve("deep/er/with a space"))
        .output();
    for (int i = 0; i < 40; i++) {
      DataSet.writeAt(local.resolve("small/" + i), 0, SeededBytes.bytes(i, 1 + i * 7919 % 30_000));
    }
    for (int length : List.of(0, 4 * MIB, 4 * MIB + 1, 8 * MIB, 66 * MIB + 3)) {
      DataSet.writeAt(local.resolve("length-" + length), 0, SeededBytes.bytes(length, length));
    }
    for (String name : List.of("a+b c", "100%25", "q?x=1&y", "<données>", "日本語", "small.txt")) {
      DataSet.writeAt(local.resolve("deep/er/with a space").resolve(name), 0, name.getBytes(UTF_8));
    }
    long bytes =
        Command.of("find", local, "-type", "f", "-printf", "%s\\n")
            .output()
            .lines()
            .mapToLong(Long::parseLong)
            .sum();
    return new ObjectTree(local, checksumsOf(local), bytes);
  }

  public TestBucket uploadedTo(TestBucket bucket, String prefix) {
    bucket.rclone("copy", "--s3-upload-cutoff=16M", local, bucket.remote(prefix)).output();
    return bucket;
  }

  public static String checksumsOf(Path directory) {
    return Command.script(DataSet.CHECKSUMS).withEnv("LC_ALL", "C").in(directory).output();
  }
}
