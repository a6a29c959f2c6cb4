package io.larder.cache.resident;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Threads;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.disk.DirectoryDisk;
import io.larder.cache.disk.ResidentCheck;
import io.larder.cache.disk.ResidentLayout;
import io.larder.cache.disk.ResidentWriter;
import io.larder.cache.memory.BlockLoader;
import io.larder.cache.memory.MemoryBlocks.Block;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes one file resident. Until it is closed, the file's blocks are written into the resident file
 * as they arrive in the cache, so the caller may fetch them in any way and order. {@link #complete}
 * then brings in the rest. A fill that fails costs only speed, so failures are logged.
 */
public final class ResidentFill implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ResidentFill.class);
  private static final Duration BUFFER_TIMEOUT = Duration.ofMinutes(1);
  private static final Duration LOCK_POLL = Duration.ofMillis(100);

  private final ResidentFiles files;
  private final DirectoryDisk disk;
  private final FileLayout file;
  private final Retention retention;
  private @Nullable ResidentWriter writer;

  ResidentFill(ResidentFiles files, DirectoryDisk disk, FileLayout file, Retention retention) {
    this.files = files;
    this.disk = disk;
    this.file = file;
    this.retention = retention;
  }

  /** Returns null if another thread or process is writing the file. */
  @Nullable ResidentWriter tryOpen() throws IOException {
    if (writer == null) {
      // Only one fill at a time may claim blocks.
      synchronized (files) {
        writer = disk.residents().tryWrite(file, files::isClaimed, retention);
      }
      // The fill must not evict the parts that are cached already.
      Optional.ofNullable(writer).ifPresent(opened -> files.refresh(disk, opened.layout()));
    }
    return writer;
  }

  /**
   * Fetches the missing parts, and syncs and checks the file. Returns whether it is now resident.
   *
   * @param timeout how long to wait if another thread or process is writing the file
   */
  public boolean complete(Duration timeout) {
    long deadline = files.env.nanoTime() + timeout.toNanos();
    try {
      ResidentWriter opened = tryOpen();
      for (; opened == null && files.env.nanoTime() - deadline < 0; opened = tryOpen()) {
        files.env.sleep(LOCK_POLL);
      }
      return opened != null && fillAndCheck(opened);
    } catch (IOException | LarderException e) {
      LOG.warn("{} is not resident: {}", path(), LarderException.describe(e));
      return false;
    }
  }

  private Path path() {
    return disk.residents().dataOf(file.inode());
  }

  private boolean fillAndCheck(ResidentWriter opened) throws IOException {
    for (ResidentLayout.Part part : opened.layout().parts()) {
      if (!opened.has(part)) {
        write(opened, part, false);
      }
      if (retention instanceof Retention.Pinned) {
        files.cache.promote(part.key(), retention);
      }
    }
    if (opened.isStamped()) {
      return true;
    }

    ResidentCheck check = opened.finish();
    if (!check.hasPassed() && !opened.isCancelled()) {
      files.reportDamage(path(), file.inode(), check);
      repair(opened, check.damaged());
    }
    return opened.isStamped();
  }

  /**
   * Writes the damaged parts again in place, which also corrects what programs with the file open
   * will read. A file that cannot be repaired is removed.
   */
  private void repair(ResidentWriter opened, List<ResidentLayout.Part> damaged) throws IOException {
    boolean isRepaired = false;
    try {
      for (ResidentLayout.Part part : damaged) {
        write(opened, part, true);
      }
      isRepaired = opened.finish().hasPassed();
    } finally {
      if (!isRepaired) {
        LOG.error("cannot repair {}; programs that have it open should open it again", path());
        disk.residents().remove(file.inode());
      }
    }
  }

  private void write(ResidentWriter opened, ResidentLayout.Part part, boolean isDamaged)
      throws IOException {
    if (opened.isCancelled()) {
      throw new IOException("it was evicted while it was being filled");
    }
    BlockKey key = part.key();
    List<Pin> pins = files.cache.pinsOf(key.id());
    BlockKey source = part.range().block();
    // Moving a block that is cached already is no evidence of what readers need.
    Retention reason =
        files.cache.mayHave(source.id()) ? Retention.Plain.DISPOSABLE : Retention.Plain.READ;
    var request =
        new BlockLoader.LoadRequest(source, reason, !part.isCopy(), BlockLoader.Source.ANY, false);
    try (Block block = files.loader.load(request, BUFFER_TIMEOUT)) {
      Threads.join(block.loaded);
      // A block that had to be fetched is on its way into the file already.
      var _ = Threads.join(block.stored());
      if (isDamaged || !opened.has(part)) {
        MemorySegment bytes = block.bytes().asSlice(part.range().blockOffset(), key.lengthBytes());
        if (!disk.write(key, bytes, Checksums.of(key, 0, bytes), retention).isStored()) {
          throw new IOException("the cache has no space for it");
        }
      }
      block.drop();
    }
    pins.forEach(pin -> disk.promote(key, new Retention.Pinned(pin)));
    files.dropElsewhere(disk, key.id());
  }

  @Override
  public void close() {
    try {
      if (writer != null) {
        writer.close();
      }
    } catch (IOException e) {
      LOG.warn("cannot close {}: {}", path(), LarderException.describe(e));
    }
  }
}
