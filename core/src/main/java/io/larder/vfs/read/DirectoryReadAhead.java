package io.larder.vfs.read;

import static java.util.Objects.requireNonNullElseGet;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.Retention;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Prefetches the next files of an uncached directory whose files are being read in order.
 *
 * <p>After a few cache misses in a directory, the directory is listed, and {@link FileOrders} looks
 * for a run of reads in order. The number of files that are prefetched grows with the run, so a run
 * that ends wastes at most twice what it has read.
 */
final class DirectoryReadAhead implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(DirectoryReadAhead.class);
  private static final int MAX_DIRECTORIES = 16;
  private static final int MISSES_BEFORE_LISTING = 4;
  private static final int MIN_RUN_STEPS = 4;
  private static final int MAX_PREFETCH_FILES = 48;

  /**
   * The files of a run are fetched in about this many batches, each with one request for metadata.
   */
  private static final int BATCHES = 4;

  private static final int THREADS = 2;
  private static final int HEAP_BYTES_PER_FILE = 16_384;

  /** A directory is no longer tracked once nothing in it has had to be fetched for this long. */
  private static final Duration IDLE_TIMEOUT = Duration.ofSeconds(30);

  private static final class Directory {
    int misses;
    @Nullable FileOrders orders;

    /** The last files that were read before the orders were known. They may begin a run. */
    final Deque<Attributes> earlyReads = new ArrayDeque<>();
  }

  private final MetadataReader metadata;
  private final BlockCache cache;
  private final PathRules rules;
  private final long maxReadAheadBytes;
  private final long maxFiles =
      Math.min(250_000, Runtime.getRuntime().maxMemory() / HEAP_BYTES_PER_FILE);
  private final BoundedExecutor workers;
  private final Cache<Long, Directory> directories;

  DirectoryReadAhead(
      Environment env,
      MetadataReader metadata,
      BlockCache cache,
      PathRules rules,
      long maxReadAheadBytes) {
    this.workers =
        new BoundedExecutor(env, "directory-ahead", THREADS, MAX_DIRECTORIES * MAX_PREFETCH_FILES);
    this.directories =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_DIRECTORIES)
            .ticker(env::nanoTime)
            .expireAfterWrite(IDLE_TIMEOUT)
            .build();
    this.metadata = metadata;
    this.cache = cache;
    this.rules = rules;
    this.maxReadAheadBytes = maxReadAheadBytes;
  }

  /** Called when the start of a file is about to be read. */
  void onFileStart(ChunkLayout first) {
    Attributes file = first.attributes();
    if (maxReadAheadBytes == 0 || file.parent() == 0 || first.extents().isEmpty()) {
      return;
    }
    boolean isMiss = isMissing(first.extents().getFirst().block());
    Directory directory =
        isMiss
            ? directories
                .asMap()
                .compute(file.parent(), (_, known) -> requireNonNullElseGet(known, Directory::new))
            : directories.getIfPresent(file.parent());
    if (directory != null) {
      synchronized (directory) {
        if (directory.orders != null) {
          follow(directory.orders.read(file.inode()), file, directory);
          return;
        }
        if (directory.earlyReads.size() == MAX_PREFETCH_FILES) {
          directory.earlyReads.removeFirst();
        }
        directory.earlyReads.add(file);
        if (isMiss && ++directory.misses == MISSES_BEFORE_LISTING) {
          workers.offer(() -> list(file.parent(), directory));
        }
      }
    }
  }

  /** A new mount's index does not yet list all the blocks on its disks, so the disks are asked. */
  private boolean isMissing(BlockKey block) {
    return !cache.has(block) && (cache.disk().hasScanned() || !cache.disk().contains(block));
  }

  private void list(long inode, Directory directory) {
    var files = new ArrayList<DirEntry>();
    try {
      for (Optional<String> cursor = Optional.of(DirPage.START); cursor.isPresent(); ) {
        DirPage page = metadata.list(inode, cursor.get());
        for (DirEntry entry : page.entries()) {
          if (rules.recordName(inode, entry.name(), entry.attributes()).type() == FileType.FILE) {
            files.add(entry);
          }
        }
        if (files.size() > maxFiles) {
          return;
        }
        cursor = page.next();
      }
    } catch (LarderException e) {
      LOG.debug("no read-ahead in directory {}: {}", inode, e.getMessage());
      return;
    }
    var orders = new FileOrders(files);
    synchronized (directory) {
      directory.orders = orders;
      while (!directory.earlyReads.isEmpty()) {
        Attributes file = directory.earlyReads.removeFirst();
        FileOrders.Run run = orders.read(file.inode());
        if (directory.earlyReads.isEmpty()) {
          follow(run, file, directory);
        }
      }
    }
  }

  /** Prefetches the files after this one, if it has continued a run that is long enough. */
  private void follow(FileOrders.@Nullable Run run, Attributes file, Directory directory) {
    if (run == null || run.length() < MIN_RUN_STEPS) {
      return;
    }
    int count =
        Math.clamp(
            maxReadAheadBytes / Math.max(1, file.lengthBytes()),
            1,
            Math.min(MAX_PREFETCH_FILES, 2 * run.length()));
    List<Long> next = run.takeNext(count, count / BATCHES);
    if (!next.isEmpty()) {
      workers.offer(
          () -> {
            if (fetch(next, maxReadAheadBytes / count)) {
              directories.put(file.parent(), directory);
            }
          });
    }
  }

  /**
   * Prefetches the first bytes of these files. Returns whether any block was missing from the
   * cache.
   */
  private boolean fetch(List<Long> inodes, long bytesPerFile) {
    boolean wasMissing = false;
    for (ChunkLayout layout : metadata.firstLayouts(inodes)) {
      Retention retention = rules.forReading(layout.attributes().inode());
      for (Extent extent : layout.extents()) {
        if (retention != Retention.Plain.EXCLUDED
            && extent.fileOffset() < bytesPerFile
            && !cache.has(extent.block())) {
          wasMissing |= cache.readAhead(extent.block(), retention);
        }
      }
    }
    return wasMissing;
  }

  @Override
  public void close() {
    workers.close();
  }
}
