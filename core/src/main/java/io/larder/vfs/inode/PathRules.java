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
 * Applies the options {@code cache-exclude} and {@code cache-pin-written} to files.
 *
 * <p>The options match paths, but the kernel identifies files by inode. So a file is classified
 * whenever its name is seen: in a look-up, in a listing or at its creation. Only the decision is
 * kept, in a table of fixed size. A file that is not in the table is cached as usual until its next
 * look-up.
 */
public final class PathRules {
  private static final Logger LOG = LoggerFactory.getLogger(PathRules.class);
  private static final int MAX_FILES = 1 << 22;
  private static final int HEAP_BYTES_PER_FILE = 256;
  private static final int HEAP_BYTES_PER_DIRECTORY = 8192;
  private static final int MAX_DEPTH = 4096;
  private static final int DECISION_BITS = 16;
  private static final int NO_RULE = 0;
  private static final int EXCLUDED = 1;
  private static final int FIRST_PIN_RULE = 2;

  /**
   * Pin deadlines are rounded up to this fraction of a rule's duration, so that blocks written at
   * about the same time share one pin.
   */
  private static final int PINS_PER_RULE = 20;

  private static final Path TOP = Path.of("/");

  private final Environment env;
  private final MetadataReader metadata;
  private final long root;
  private final List<PathPattern> excluded;
  private final List<CacheSettings.PinRule> pinned;

  /**
   * Each cell holds an inode in its high bits and a decision in its low bits. The table is empty if
   * there are no rules.
   */
  private final AtomicLongArray decisions;

  private final Cache<Long, Path> directories;

  public PathRules(Environment env, MetadataReader metadata, long root, Options options) {
    this.env = env;
    this.metadata = metadata;
    this.root = root;
    this.excluded = options.get(CacheSettings.EXCLUDE);
    this.pinned = options.get(CacheSettings.PIN_WRITTEN);
    long heap = Runtime.getRuntime().maxMemory();
    this.decisions =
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

  /** Records that a directory contains this node under this name, and returns the node. */
  public Attributes recordName(long directory, Name name, Attributes node) {
    if (decisions.length() > 0 && !name.toString().matches("\\.\\.?")) {
      try {
        Path path = pathOf(directory).resolve(name.toString());
        if (node.type() == FileType.FILE) {
          classify(node.inode(), path);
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
        LOG.debug("cannot determine the path of inode {}: {}", node.inode(), e.getMessage());
      }
    }
    return node;
  }

  /**
   * Classifies a renamed node again. The kernel does not look up a name that it has just renamed,
   * so this method does.
   */
  public void renamedTo(long directory, Name name) {
    try {
      if (decisions.length() > 0) {
        metadata.lookup(directory, name).ifPresent(node -> recordName(directory, name, node));
      }
    } catch (LarderException e) {
      LOG.debug("cannot look up what was renamed: {}", e.getMessage());
    }
  }

  private void classify(long inode, Path path) {
    int decision =
        excluded.stream().anyMatch(pattern -> pattern.matches(path))
            ? EXCLUDED
            : IntStream.range(0, pinned.size())
                .filter(rule -> pinned.get(rule).paths().matches(path))
                .map(rule -> FIRST_PIN_RULE + rule)
                .findFirst()
                .orElse(NO_RULE);
    if (decision != decisionOf(inode)) {
      decisions.set(cellOf(inode), inode << DECISION_BITS | decision);
    }
  }

  /**
   * Returns a directory's path. After a take-over the kernel knows directories that this process
   * has never seen. Their names are then found by listing their parents.
   */
  private Path pathOf(long directory) {
    var unknown = new ArrayDeque<Attributes>();
    long at = directory;
    Path path = knownPath(at);
    while (path == null) {
      unknown.push(metadata.attributes(at));
      at = unknown.getFirst().parent();
      if (at == 0 || unknown.size() > MAX_DEPTH) {
        throw new LarderException(Reason.NO_SUCH_ENTRY, "it is not below the top of the mount");
      }
      path = knownPath(at);
    }
    for (Attributes child : unknown) {
      var found = new AtomicReference<>("?");
      new DirectoryListing(env, metadata, child.parent())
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
    return Math.floorMod(inode, decisions.length());
  }

  private int decisionOf(long inode) {
    long cell = decisions.length() == 0 ? 0 : decisions.get(cellOf(inode));
    return (cell ^ (inode << DECISION_BITS)) >>> DECISION_BITS == 0
        ? (int) cell & ((1 << DECISION_BITS) - 1)
        : NO_RULE;
  }

  /** Returns how the cache is to keep a block of this file that is read. */
  public Retention forReading(long inode) {
    return decisionOf(inode) == EXCLUDED ? Retention.Plain.EXCLUDED : Retention.Plain.READ;
  }

  /** Returns how the cache is to keep a block of this file that is written now. */
  public Retention forWriting(long inode) {
    int decision = decisionOf(inode);
    if (decision < FIRST_PIN_RULE) {
      return decision == EXCLUDED ? Retention.Plain.EXCLUDED : Retention.Plain.WRITTEN;
    }
    Duration time = pinned.get(decision - FIRST_PIN_RULE).time();
    long step = Math.max(1, time.toSeconds() / PINS_PER_RULE);
    long until = (env.now().plus(time).getEpochSecond() / step + 1) * step;
    return new Retention.Pinned(Pin.named("written until " + until, Instant.ofEpochSecond(until)));
  }
}
