package io.larder.vfs.read;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockId;
import io.larder.cache.Retention;
import io.larder.cache.resident.FileLayout;
import io.larder.cache.resident.ResidentFile;
import io.larder.cache.resident.ResidentFiles;
import io.larder.cache.resident.ResidentFill;
import io.larder.vfs.FileLayouts;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongFunction;

/**
 * Finds the resident copy of a file that is being opened. If there is none but the cache has all of
 * the file's blocks, the file is being read again and fits, so it is made resident in the
 * background. That takes no space from other data, and leaves the eviction policy's choices alone.
 */
public final class ResidentOpener implements AutoCloseable {
  private static final int THREADS = 2;
  private static final int MAX_FILES = 4096;

  /** A text file that has changed within this time may be a log that is still being written. */
  private static final Duration LOG_AGE = Duration.ofHours(1);

  private final Environment env;
  private final MetadataReader metadata;
  private final ResidentFiles residents;
  private final BoundedExecutor workers;
  private final Set<Long> promoting = ConcurrentHashMap.newKeySet();

  /** The content ids of files by their versions, as finding one takes a call for each chunk. */
  private final Cache<Long, BlockId> contentIds =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(MAX_FILES).build();

  ResidentOpener(Environment env, MetadataReader metadata, ResidentFiles residents) {
    this.env = env;
    this.metadata = metadata;
    this.residents = residents;
    this.workers = new BoundedExecutor(env, "make-resident", THREADS, MAX_FILES);
  }

  /** Returns the resident copy of exactly this version of the file, which the caller must close. */
  public Optional<ResidentFile> open(
      Attributes file, Retention retention, LongFunction<ChunkLayout> firstLayout) {
    if (file.lengthBytes() < FileLayout.MIN_BYTES
        || retention == Retention.Plain.EXCLUDED
        || !residents.isEnabled()) {
      return Optional.empty();
    }
    Optional<ResidentFile> resident =
        residents.open(
            file.inode(),
            content -> isContentOf(file, firstLayout.apply(file.inode()).extents(), content));
    if (resident.isEmpty() && promoting.add(file.inode()) && !workers.offer(() -> promote(file))) {
      promoting.remove(file.inode());
    }
    if (resident.isPresent() && mayBeFollowed(file, resident.get())) {
      resident.get().close();
      return Optional.empty();
    }
    return resident;
  }

  /** A resident copy never grows, so {@code tail -f} must not be given one. */
  private boolean mayBeFollowed(Attributes file, ResidentFile copy) {
    return file.modified().isAfter(env.now().minus(LOG_AGE)) && copy.endsInText();
  }

  /** A file whose version has changed may still have the same bytes, as after a rename. */
  private boolean isContentOf(Attributes file, List<Extent> first, FileLayout.Content content) {
    return (!first.isEmpty()
            && content.fingerprint()
                == FileLayout.fingerprint(file.version(), first.getFirst().block()))
        || contentIdOf(file).equals(Optional.of(content.id()));
  }

  private Optional<BlockId> contentIdOf(Attributes file) {
    return Optional.ofNullable(contentIds.getIfPresent(file.version()))
        .or(
            () -> {
              Optional<BlockId> found =
                  FileLayouts.of(metadata, file, _ -> true).map(FileLayout::contentId);
              found.ifPresent(id -> contentIds.put(file.version(), id));
              return found;
            });
  }

  private void promote(Attributes file) {
    try (ResidentFill fill =
        FileLayouts.of(metadata, file, residents::isAdmitted)
            .flatMap(layout -> residents.begin(layout, Retention.Plain.WARMED))
            .orElse(null)) {
      if (fill != null) {
        var _ = fill.complete(Duration.ZERO);
      }
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY) {
        throw e;
      }
    } finally {
      // Compaction changes a file's blocks, and so its content id, but not its version.
      contentIds.invalidate(file.version());
      promoting.remove(file.inode());
    }
  }

  @Override
  public void close() {
    workers.close();
  }
}
