package io.larder.vfs;

import static java.util.Objects.requireNonNull;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.recovery.ListingLogs;
import io.larder.vfs.spi.MetadataReader;
import java.lang.ref.SoftReference;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A directory's entries, addressed by position. The entries are streamed, so only a page or two are
 * in memory.
 *
 * <p>To continue from any other position, as after a seek, a take-over or a failover, the listing
 * reads the directory again and skips the names that it returned before that position. An entry
 * that exists throughout is therefore returned exactly once, whatever else is created or deleted.
 */
public final class DirectoryListing implements AutoCloseable {
  /**
   * A back end repeats an entry only shortly after it first returned it, so only this many recent
   * names are checked for duplicates.
   */
  private static final int REMEMBERED_NAMES = 3000;

  private static final int BYTES_PER_ENTRY = 200;
  private static final int REMEMBERED_BYTES = 64 << 10;

  /**
   * The entries from some position to the end of a page, with the times at which the page was
   * requested and received.
   */
  public record Batch(List<DirEntry> entries, long askedNanos, long answeredNanos) {}

  /** Where the hashes of the returned names are recorded, so that the listing can be resumed. */
  record Log(ListingLogs logs, long handle) {}

  /**
   * The memory budgets that all listings of a mount share. A listing that gets no memory for its
   * page still works, but may have to read its directory again. One that gets none for its log is
   * resumed by counting entries.
   */
  record Memory(Semaphore listingsKib, Semaphore pagesKib, Semaphore logsKib) {
    static Memory within(long heapBytes) {
      return new Memory(kib(heapBytes / 8), kib(heapBytes / 8), kib(heapBytes / 3));
    }

    private static Semaphore kib(long bytes) {
      return new Semaphore(Math.clamp(bytes / 1024, 0, Integer.MAX_VALUE));
    }
  }

  /** One listing's part of a budget. */
  private static final class Share {
    private final Semaphore budget;
    private int heldKib;

    Share(Semaphore budget) {
      this.budget = budget;
    }

    /** Returns false, and changes nothing, if the budget is exhausted. */
    boolean resize(long bytes) {
      int kib = (int) Math.ceilDiv(bytes, 1024);
      if (kib > heldKib && !budget.tryAcquire(kib - heldKib)) {
        return false;
      }
      budget.release(Math.max(0, heldKib - kib));
      heldKib = kib;
      return true;
    }
  }

  /** A page, with all that can be computed about it on the thread that prefetches it. */
  @SuppressWarnings("ArrayRecordComponent")
  private record Fetched(
      List<DirEntry> entries,
      long[] hashes,
      long sizeBytes,
      Optional<String> next,
      long askedNanos,
      long answeredNanos) {}

  private final Environment env;
  private final Executor readAhead;
  private final MetadataReader metadata;
  private final long directory;
  private final List<DirEntry> preamble;
  private final Share ownShare;
  private final Share pageShare;
  private final Share logShare;
  private final @Nullable Log log;

  /** Two generations of hashes of recently returned names, the older one first. */
  private final Deque<LongTable> recent = new ArrayDeque<>(3);

  /** The sorted hashes of the names that were returned before the directory was read again. */
  private long[] skippedHashes = new long[0];

  /**
   * The current page. If it does not fit in the budget, it is held by a soft reference, and the
   * supplier returns null once the heap has run short.
   */
  private Supplier<@Nullable List<DirEntry>> page = List::of;

  private int pageEntries;
  private long pageBytes;

  /** The positions before this one are in the log. */
  private long logged;

  private long pageStart;
  private long askedNanos;
  private long answeredNanos;
  private Optional<String> next = Optional.of(DirPage.START);

  /** The page at {@link #next}, if it is being prefetched. */
  private @Nullable CompletableFuture<Fetched> prefetched;

  /** Creates a listing that has no memory budget and no log, and so need not be closed. */
  public DirectoryListing(Environment env, MetadataReader metadata, long directory) {
    this(env, Runnable::run, metadata, directory, List.of(), Memory.within(Long.MAX_VALUE), null);
  }

  /**
   * Creates a listing whose first entries are {@code preamble}. Later pages are prefetched on
   * {@code readAhead}.
   */
  DirectoryListing(
      Environment env,
      Executor readAhead,
      MetadataReader metadata,
      long directory,
      List<DirEntry> preamble,
      Memory memory,
      @Nullable Log log) {
    this.env = env;
    this.readAhead = readAhead;
    this.ownShare = new Share(memory.listingsKib());
    this.pageShare = new Share(memory.pagesKib());
    this.logShare = new Share(memory.logsKib());
    this.metadata = metadata;
    this.directory = directory;
    this.preamble = preamble;
    this.log = log;
  }

  /**
   * Returns the entries from a position on. The batch is empty only at the end of the directory.
   * Position 0 always reads the directory afresh.
   */
  public synchronized Batch from(long position) {
    List<DirEntry> entries = page.get();
    if (position == 0
        || position < pageStart
        || next.equals(Optional.of(DirPage.START))
        || (entries == null && position < pageStart + pageEntries)) {
      restart(position);
    }
    while (position >= pageStart + pageEntries) {
      if (next.isEmpty()) {
        return new Batch(List.of(), askedNanos, answeredNanos);
      }
      try {
        entries = advance(next.get());
      } catch (LarderException e) {
        if (e.reason() != Reason.CURSOR_LOST || log == null || position > logged) {
          throw e;
        }
        restart(position);
      }
    }
    if (position > 0) {
      // A program that comes back for more entries will probably want the next page too.
      prefetch();
    }
    return new Batch(
        requireNonNull(entries).subList((int) (position - pageStart), pageEntries),
        askedNanos,
        answeredNanos);
  }

  private void restart(long position) {
    skippedHashes =
        log == null || position == 0 ? new long[0] : log.logs().before(log.handle(), position);
    Arrays.sort(skippedHashes);
    recent.clear();
    page = List::of;
    pageEntries = 0;
    pageStart = skippedHashes.length;
    logged = skippedHashes.length;
    prefetched = null;
    next = Optional.of(DirPage.START);
  }

  /** Makes the page at the cursor the current one, without the names that were already returned. */
  private List<DirEntry> advance(String cursor) {
    CompletableFuture<Fetched> prefetch = prefetched;
    prefetched = null;
    Fetched fetched =
        Optional.ofNullable(prefetch)
            .map(early -> early.exceptionally(_ -> null).join())
            .orElseGet(() -> fetch(cursor));

    long start = pageStart + pageEntries;
    if (!ownShare.resize(fetched.next().isPresent() ? REMEMBERED_BYTES : 1024)) {
      throw new LarderException(
          Reason.TOO_MANY_OPEN, "open directories take all their memory; raise memory-limit");
    }
    pageBytes = fetched.sizeBytes();
    boolean fitsBudget = pageShare.resize(pageBytes);
    next = fetched.next();
    if (!cursor.equals(DirPage.START)) {
      prefetch();
    }
    var entries = new ArrayList<DirEntry>(fetched.hashes().length);
    long[] hashes = new long[fetched.hashes().length];
    for (int i = 0; i < hashes.length; i++) {
      if (isNew(fetched.hashes()[i])) {
        hashes[entries.size()] = fetched.hashes()[i];
        entries.add(fetched.entries().get(i));
      }
    }
    long end = Math.min(start + entries.size(), ListingLogs.MAX_ENTRIES);
    if (log != null && logged == start && logShare.resize(end * Long.BYTES)) {
      log.logs().record(log.handle(), start, Arrays.copyOf(hashes, entries.size()));
      logged = end;
    }
    if (fetched.next().isEmpty()) {
      recent.clear();
    }
    pageStart = start;
    page = fitsBudget ? () -> entries : new SoftReference<List<DirEntry>>(entries)::get;
    pageEntries = entries.size();
    askedNanos = fetched.askedNanos();
    answeredNanos = fetched.answeredNanos();
    return entries;
  }

  /** Starts to fetch the next page, if there is one and the budget has room for it. */
  private void prefetch() {
    if (log != null && prefetched == null && next.isPresent() && pageShare.resize(2 * pageBytes)) {
      String cursor = next.get();
      prefetched = CompletableFuture.supplyAsync(() -> fetch(cursor), readAhead);
    }
  }

  private Fetched fetch(String cursor) {
    long asked = env.nanoTime();
    DirPage fetched = metadata.list(directory, cursor);
    long answered = env.nanoTime();
    var entries = new ArrayList<>(cursor.equals(DirPage.START) ? preamble : List.of());
    entries.addAll(fetched.entries());
    long[] hashes = new long[entries.size()];
    long sizeBytes = 0;
    for (int i = 0; i < hashes.length; i++) {
      Name name = entries.get(i).name();
      hashes[i] = hashOf(name);
      sizeBytes += BYTES_PER_ENTRY + name.bytes().length;
    }
    return new Fetched(entries, hashes, sizeBytes, fetched.next(), asked, answered);
  }

  private static long hashOf(Name name) {
    long hash = 0;
    for (byte nameByte : name.bytes()) {
      hash = Hashing.mix(hash, nameByte & 0xff);
    }
    return hash | 1;
  }

  private boolean isNew(long hash) {
    if (recent.isEmpty() || recent.getLast().size() == REMEMBERED_NAMES) {
      recent.add(new LongTable(0));
    }
    if (recent.size() > 2) {
      recent.removeFirst();
    }
    return Arrays.binarySearch(skippedHashes, hash) < 0
        && !recent.getFirst().contains(hash)
        && recent.getLast().add(hash);
  }

  @Override
  public synchronized void close() {
    Stream.of(ownShare, pageShare, logShare).forEach(share -> share.resize(0));
    if (log != null) {
      log.logs().forget(log.handle());
    }
  }

  /** Visits every entry once. */
  public void forEach(Consumer<DirEntry> visitor) {
    long position = 0;
    for (List<DirEntry> entries = from(0).entries();
        !entries.isEmpty();
        entries = from(position).entries()) {
      entries.forEach(visitor);
      position += entries.size();
    }
  }
}
