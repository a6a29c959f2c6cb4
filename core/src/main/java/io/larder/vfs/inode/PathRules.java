package io.larder.vfs.inode;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.config.CacheSettings;
import io.larder.config.Options;
import io.larder.config.PathPattern;
import io.larder.vfs.DirectoryListing;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.spi.MetadataReader;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.List;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What {@code cache-exclude} and {@code cache-pin-written} say of each file.
 *
 * <p>The kernel names files by inode, so a file is judged when its name passes by, in a look-up, a
 * listing or its creation. Only the verdict is kept, in a table of fixed size. A file whose verdict
 * is not there is cached as usual, until its next look-up.
 */
public final class PathRules {
  private static final Logger LOG = LoggerFactory.getLogger(PathRules.class);
  private static final int MAX_FILES = 1 << 22;
  private static final int HEAP_BYTES_PER_FILE = 256;
  private static final int HEAP_BYTES_PER_DIRECTORY = 8192;
  private static final int MAX_DEPTH = 4096;
  private static final int VERDICT_BITS = 16;
  private static final int USUAL = 0;
  private static final int EXCLUDED = 1;
  private static final int FIRST_PIN_RULE = 2;

  /** Blocks that are written within this part of a rule's time share one pin. */
  private static final int PINS_PER_RULE = 20;

  private static final Path TOP = Path.of("/");

  private final Environment env;
  private final MetadataReader source;
  private final long root;
  private final List<PathPattern> excluded;
  private final List<CacheSettings.PinRule> pinned;
  private final AtomicLongArray verdicts;
  private final Cache<Long, Path> directories;

  public PathRules(Environment env, MetadataReader source, long root, Options options) {
    this.env = env;
    this.source = source;
    this.root = root;
    this.excluded = options.get(CacheSettings.EXCLUDE);
    this.pinned = options.get(CacheSettings.PIN_WRITTEN);
    long heap = Runtime.getRuntime().maxMemory();
    this.verdicts =
        new AtomicLongArray(
            excluded.isEmpty() && pinned.isEmpty()
                ? 0
                : (int) Math.min(MAX_FILES, heap / HEAP_BYTES_PER_FILE));
    this.directories =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(heap / HEAP_BYTES_PER_DIRECTORY)
            .build();
  }

  /** Takes note that a directory has this node under this name, and returns the node. */
  public Attributes named(long directory, Name name, Attributes node) {
    if (verdicts.length() > 0 && !name.toString().matches("\\.\\.?")) {
      try {
        Path path = pathOf(directory).resolve(name.toString());
        if (node.type() == FileType.FILE) {
          judge(node.inode(), path);
        } else if (node.type() == FileType.DIRECTORY) {
          Path before = directories.asMap().put(node.inode(), path);
          if (before != null && !before.equals(path)) {
            directories
                .asMap()
                .replaceAll(
                    (_, old) ->
                        old.startsWith(before) ? path.resolve(before.relativize(old)) : old);
            directories.put(node.inode(), path);
          }
        }
      } catch (LarderException e) {
        LOG.debug("cannot tell the path of inode {}: {}", node.inode(), e.getMessage());
      }
    }
    return node;
  }

  /** The kernel does not look a name up that it has just renamed. */
  public void renamedTo(long directory, Name name) {
    try {
      if (verdicts.length() > 0) {
        source.lookup(directory, name).ifPresent(node -> named(directory, name, node));
      }
    } catch (LarderException e) {
      LOG.debug("cannot look up what was renamed: {}", e.getMessage());
    }
  }

  private void judge(long inode, Path path) {
    int verdict =
        excluded.stream().anyMatch(pattern -> pattern.matches(path))
            ? EXCLUDED
            : IntStream.range(0, pinned.size())
                .filter(rule -> pinned.get(rule).paths().matches(path))
                .map(rule -> FIRST_PIN_RULE + rule)
                .findFirst()
                .orElse(USUAL);
    if (verdict != verdictOf(inode)) {
      verdicts.set(cellOf(inode), inode << VERDICT_BITS | verdict);
    }
  }

  /** After a take-over the kernel knows directories that we have not met, which takes a search. */
  private Path pathOf(long directory) {
    var unknown = new ArrayDeque<Attributes>();
    long at = directory;
    Path path = knownPath(at);
    while (path == null) {
      unknown.push(source.attributes(at));
      at = unknown.getFirst().parent();
      if (at == 0 || unknown.size() > MAX_DEPTH) {
        throw new LarderException(Reason.NO_SUCH_ENTRY, "it is not below the top of the mount");
      }
      path = knownPath(at);
    }
    for (Attributes child : unknown) {
      var found = new AtomicReference<>("?");
      new DirectoryListing(env, source, child.parent())
          .forEach(
              entry -> {
                if (entry.attributes().inode() == child.inode()) {
                  found.set(entry.name().toString());
                }
              });
      path = path.resolve(found.get());
      directories.put(child.inode(), path);
    }
    return path;
  }

  private @Nullable Path knownPath(long directory) {
    return directory == root ? TOP : directories.getIfPresent(directory);
  }

  private int cellOf(long inode) {
    return Math.floorMod(inode, verdicts.length());
  }

  private int verdictOf(long inode) {
    long cell = verdicts.length() == 0 ? 0 : verdicts.get(cellOf(inode));
    return (cell ^ (inode << VERDICT_BITS)) >>> VERDICT_BITS == 0
        ? (int) cell & ((1 << VERDICT_BITS) - 1)
        : USUAL;
  }

  public Retention forReading(long inode) {
    return verdictOf(inode) == EXCLUDED ? Retention.Plain.EXCLUDED : Retention.Plain.READ;
  }

  /** For a block that is written now. */
  public Retention forWriting(long inode) {
    int verdict = verdictOf(inode);
    if (verdict < FIRST_PIN_RULE) {
      return verdict == EXCLUDED ? Retention.Plain.EXCLUDED : Retention.Plain.WRITTEN;
    }
    Duration time = pinned.get(verdict - FIRST_PIN_RULE).time();
    long step = Math.max(1, time.toSeconds() / PINS_PER_RULE);
    long until = (env.now().plus(time).getEpochSecond() / step + 1) * step;
    return new Retention.Pinned(Pin.named("written until " + until, Instant.ofEpochSecond(until)));
  }
}
