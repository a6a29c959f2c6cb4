package io.larder.backend.bucket;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.coordination.StandaloneCoordinator;
import io.larder.objectstore.PlainBucket;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Duration;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.LongStream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Decides which S3 objects keep the names that Larder 0.1.0 gave their blocks, with an ETag and no
 * time. Those are the objects that it may have cached: all up to a certain time, the limit. A cache
 * that it has never used has the limit 0.
 *
 * <p>A limit must never rise, or an object that has replaced an older one could get that one's
 * blocks. So it is stored with the blocks, and processes that share blocks take it from their
 * group. A limit that is too low only costs downloads.
 */
final class BareEtagLimit {
  private static final Logger LOG = LoggerFactory.getLogger(BareEtagLimit.class);
  private static final String FILE = "bare-etags";
  private static final Pattern CONTENT = Pattern.compile("1 (\\d{1,12})\n");
  private static final Duration DISK_TIMEOUT = Duration.ofSeconds(5);

  private final Environment env;
  private final OptionalLong stored;
  private volatile long seconds;

  /** Reads the limit of these cache directories, to which this process must not have added yet. */
  BareEtagLimit(Environment env, List<Path> directories) {
    this.env = env;
    this.stored = onDisks(directories, BareEtagLimit::read).min();
    this.seconds =
        stored.orElseGet(() -> onDisks(directories, BareEtagLimit::lastUse).max().orElse(0));
  }

  private LongStream onDisks(List<Path> directories, Function<Path, Optional<Long>> question) {
    return directories.stream()
        .flatMap(directory -> env.within(DISK_TIMEOUT, () -> question.apply(directory)).stream())
        .flatMap(Optional::stream)
        .mapToLong(Long::longValue);
  }

  /** A file that cannot be read or understood counts as the limit 0. */
  private static Optional<Long> read(Path directory) {
    try {
      Matcher content = CONTENT.matcher(Files.readString(directory.resolve(FILE)));
      return Optional.of(content.matches() ? Long.parseLong(content.group(1)) : 0);
    } catch (NoSuchFileException _) {
      return Optional.empty();
    } catch (IOException _) {
      return Optional.of(0L);
    }
  }

  /** Returns when a block was last added or removed. No later object can have been cached. */
  private static Optional<Long> lastUse(Path directory) {
    return Arrays.stream(
            requireNonNullElse(directory.resolve("raw").toFile().listFiles(), new File[0]))
        .map(shard -> TimeUnit.MILLISECONDS.toSeconds(shard.lastModified()))
        .max(Comparator.naturalOrder());
  }

  long seconds() {
    return seconds;
  }

  /** Takes the limit of the bucket's groups, as far as the stored one allows. */
  void adopt(StandaloneCoordinator.Registration group) {
    if (group.isPresent()) {
      // Only members of Larder 0.1.0 register no limit, and they may have cached anything so far.
      long shared = group.bareEtagSeconds().orElse(env.now().getEpochSecond());
      seconds = stored.orElse(0) > 0 ? Math.min(stored.orElse(0), shared) : shared;
    }
  }

  /** Stores the limit before any block is cached. If no disk takes it, the limit is 0. */
  void store(List<Path> directories) {
    long kept = seconds > 0 ? seconds : stored.orElse(0);
    if (onDisks(directories, directory -> write(directory, kept)).boxed().toList().isEmpty()
        && !directories.isEmpty()) {
      seconds = 0;
    }
  }

  private static Optional<Long> write(Path directory, long limit) {
    Optional<Long> result = Optional.of(limit);
    if (read(directory).equals(result)) {
      return result;
    }
    try {
      Path temporary = directory.resolve(FILE + "." + Hashing.randomHex(8));
      Files.writeString(temporary, "1 " + limit + "\n");
      Files.move(temporary, directory.resolve(FILE), StandardCopyOption.ATOMIC_MOVE);
      return result;
    } catch (IOException e) {
      LOG.warn("cannot write {} in {}: {}", FILE, directory, LarderException.describe(e));
      return Optional.empty();
    }
  }

  /** Makes the bucket's client name versions by this limit. */
  void applyTo(Bucket bucket, boolean isChecked) {
    if (seconds > 0 && bucket.url().scheme().equals("s3")) {
      bucket.requests().store().keep(new PlainBucket.BareEtags(seconds, isChecked));
    }
  }
}
