package io.larder.fuse.invalidation;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.LoadingCache;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.protocol.Responder;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.Attributes;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * Has the kernel forget what is out of date of a file, before an open or a lock is answered.
 *
 * <p>Each such notification also makes the kernel ignore the answers to GETATTRs that are under
 * way, and their readers go on with the length and the pages that it had. So it is told only once
 * of each version. It also drops pages only after it has taken new attributes for valid, and a
 * second reader can slip in between. So a lock waits until they are gone, as an open does by
 * itself.
 */
public final class Revalidator {
  private static final int MAX_FILES = 4096;
  private static final CompletableFuture<Boolean> DONE = CompletableFuture.completedFuture(true);

  /** Versions are odd. */
  private static final long UNKNOWN = 0;

  /** What the kernel was last told of one file. */
  private static final class Told {
    long version = UNKNOWN;
    long sinceNanos;
    boolean wasLocked;
    @Nullable CompletableFuture<Boolean> pagesGone;
  }

  private final Environment env;
  private final FileSystem fileSystem;
  private final KernelCache kernel;
  private final PageDropper pages;
  private final boolean kernelGathersWrites;
  private final LoadingCache<Long, Told> files =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(MAX_FILES).build(_ -> new Told());

  /** Where the {@code kernelGathersWrites}, no other client changes its files, and pages stay. */
  public Revalidator(
      Environment env,
      FileSystem fileSystem,
      KernelCache kernel,
      PageDropper pages,
      boolean kernelGathersWrites) {
    this.env = env;
    this.kernelGathersWrites = kernelGathersWrites;
    this.fileSystem = fileSystem;
    this.kernel = kernel;
    this.pages = pages;
  }

  /** For an open that began at this time. Returns whether the kernel's attributes were current. */
  public boolean opened(Attributes file, long askedNanos, Responder responder) {
    if (kernel.hasAttributes(file)) {
      return true;
    }
    Told told = files.get(file.inode());
    CompletableFuture<Boolean> gone;
    synchronized (told) {
      if (told.version == UNKNOWN || told.sinceNanos - askedNanos < 0) {
        tell(told, file.inode(), file.version(), responder);
      }
      // Left to the next lock, this would come while the opener reads.
      gone = told.wasLocked ? dropPages(told, file.inode(), file) : DONE;
    }
    pages.await(gone);
    kernel.attributesDropped(file);
    return false;
  }

  /** For a lock that has just been granted. */
  public void locked(long inode, Responder responder) {
    Told told = files.get(inode);
    CompletableFuture<Boolean> gone;
    synchronized (told) {
      Attributes file = attributesOf(inode);
      tell(told, inode, file == null ? UNKNOWN : file.version(), responder);
      told.wasLocked = true;
      gone = dropPages(told, inode, file);
    }
    pages.await(gone);
  }

  /** Once for each version, unless that failed. */
  private CompletableFuture<Boolean> dropPages(Told told, long inode, @Nullable Attributes file) {
    if (told.pagesGone == null || !told.pagesGone.getNow(true)) {
      boolean areCurrent =
          kernelGathersWrites
              || (file != null && file.version() == told.version && kernel.hasPages(file));
      if (!areCurrent) {
        kernel.lengths().of(inode).setMayHavePages(false);
      }
      told.pagesGone = areCurrent ? DONE : pages.drop(inode, 0, PageDropper.TO_THE_END);
    }
    return told.pagesGone;
  }

  /** The kernel may show writes that were lost, though the version is the same. */
  public void writesLost(long inode) {
    kernel.writtenLocally(inode);
    files.invalidate(inode);
  }

  private void tell(Told told, long inode, long version, Responder responder) {
    if (version == UNKNOWN || version != told.version) {
      fileSystem.outdate(inode);
      kernel.lengths().doubt(inode);
      told.sinceNanos = env.nanoTime();
      responder.dropAttributes(inode);
      told.version = version;
      told.pagesGone = null;
    }
  }

  /** The lock is held whether they can be had or not, as for a file that was deleted. */
  private @Nullable Attributes attributesOf(long inode) {
    try {
      return fileSystem.attributes(inode);
    } catch (LarderException _) {
      return null;
    }
  }
}
