package io.larder.bench;

import static io.larder.bench.LoadRun.require;

import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.locks.LockSupport;

/** Reads and writes large files of a bucket in order, and returns the rates in MB/s. */
final class BucketStreams {
  private static final int STREAM_BYTES = 256 << 20;
  private static final Duration POLL = Duration.ofMillis(100);
  private static final Duration UPLOAD_TIMEOUT = Duration.ofMinutes(2);

  private final TestBucket bucket;
  private final Path source = Machine.scratch("data").resolve("stream");
  private int writes;

  /** Uploads one object for each round of reading. */
  BucketStreams(TestBucket bucket, int rounds) {
    this.bucket = bucket;
    DataSet.writeAt(source, 0, SeededBytes.bytes(0, STREAM_BYTES));
    for (int round = 0; round < rounds; round++) {
      bucket.rclone("copyto", source, bucket.remote("stream-" + round)).output();
    }
  }

  double read(Mount mount, int round) {
    long before = S3Server.shared().bytesServed(bucket.name());
    double seconds =
        LoadRun.secondsOf(() -> copy(mount.resolve("stream-" + round), Path.of("/dev/null")));
    // The S3 server counts a request only after the request has ended.
    LockSupport.parkNanos(Duration.ofSeconds(1).toNanos());
    require(
        S3Server.shared().bytesServed(bucket.name()) - before >= STREAM_BYTES * 0.99,
        "S3 did not serve the whole stream, so it was not cold");
    return STREAM_BYTES / 1e6 / seconds;
  }

  /**
   * The time ends when the object is whole in the bucket. If a mount uploads after {@code close},
   * the time ends at the last look that did not find the object, so the polling adds nothing to it.
   */
  double write(Mount mount) {
    String prefix = "written-%03d".formatted(writes++);
    String key = prefix + ".bin";
    // This also brings the source into memory.
    String digest = firstWord(Command.of("md5sum", source));
    long start = System.nanoTime();
    copy(source, mount.resolve(key));
    long end = System.nanoTime();
    for (long look = end;
        S3Server.shared().bytesUnder(bucket.name(), prefix) != STREAM_BYTES;
        look = System.nanoTime()) {
      end = look;
      require(end - start < UPLOAD_TIMEOUT.toNanos(), "the stream did not reach the bucket");
      LockSupport.parkNanos(POLL.toNanos());
    }
    require(
        firstWord(bucket.rclone("md5sum", "--download", bucket.remote(key))).equals(digest),
        "the object differs from what was written");
    // A mount may still be filling its cache, which would slow the next one's run.
    new Processes(List.of(mount.daemon())).awaitIdle();
    return STREAM_BYTES / 1e6 / ((double) (end - start) / 1e9);
  }

  private static void copy(Path from, Path to) {
    Command.of("dd", "if=" + from, "of=" + to, "bs=1M").output();
  }

  private static String firstWord(Command command) {
    return command.output().split(" ", 2)[0];
  }
}
