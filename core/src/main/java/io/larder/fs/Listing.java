package io.larder.fs;

import io.larder.base.Environment;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.inode.Entry;
import io.larder.inode.Name;
import io.larder.inode.Page;
import io.larder.journal.ListingLogs;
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
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;

/**
 * A directory's entries by position, streamed: only a page or two are in memory. To go on from any
 * other position, as after a seek, a take-over or a failover, it reads the directory again and
 * leaves out the names that came before that position. So an entry that exists throughout is given
 * once, whatever else is deleted or made.
 */
public final class Listing implements AutoCloseable {
  /** A source repeats an entry only shortly after it first gave it. */
  private static final int REMEMBERED_NAMES = 3000;

  private static final int BYTES_PER_ENTRY = 200;
  private static final int REMEMBERED_KIB = 64;

  /** The entries from some position to the end of a page, and when the source was asked. */
  public record Batch(List<Entry> entries, long askedNanos) {}

  /** Where the names that were given are noted. */
  record Log(ListingLogs logs, long handle) {}

  private record Fetched(Page page, long askedNanos) {}

  private final Environment env;
  private final Executor readAhead;
  private final Source source;
  private final long directory;
  private final List<Entry> preamble;
  private final Semaphore memoryKib;
  private final @Nullable Log log;

  /** Hashes of the names that were given lately, and of those before them. */
  private final Deque<LongTable> recent = new ArrayDeque<>(3);

  /** Sorted hashes of the names from before the directory was read again. */
  private long[] given = new long[0];

  private int heldKib;
  private List<Entry> page = List.of();
  private long pageStart;
  private long askedNanos;
  private Optional<String> next = Optional.of(Page.START);

  /** The page at {@link #next}, if it was asked for already. */
  private @Nullable CompletableFuture<Fetched> ahead;

  /** One that need not be closed. */
  public Listing(Environment env, Source source, long directory) {
    this(env, Runnable::run, source, directory, List.of(), new Semaphore(Integer.MAX_VALUE), null);
  }

  /** {@code preamble} takes the first positions, and {@code readAhead} fetches later pages. */
  Listing(
      Environment env,
      Executor readAhead,
      Source source,
      long directory,
      List<Entry> preamble,
      Semaphore memoryKib,
      @Nullable Log log) {
    this.env = env;
    this.readAhead = readAhead;
    this.memoryKib = memoryKib;
    this.source = source;
    this.directory = directory;
    this.preamble = preamble;
    this.log = log;
  }

  /** Empty only at the end. Position 0 always shows the directory as it is now. */
  public synchronized Batch from(long position) {
    if (position == 0 || position < pageStart || next.equals(Optional.of(Page.START))) {
      startAgain(position);
    }
    while (position >= pageStart + page.size()) {
      if (next.isEmpty()) {
        return new Batch(List.of(), askedNanos);
      }
      try {
        advance(next.get());
      } catch (LarderException e) {
        if (e.reason() != Reason.CURSOR_LOST || log == null || position > ListingLogs.MAX_ENTRIES) {
          throw e;
        }
        startAgain(position);
      }
    }
    return new Batch(page.subList((int) (position - pageStart), page.size()), askedNanos);
  }

  private void startAgain(long position) {
    given = log == null || position == 0 ? new long[0] : log.logs().before(log.handle(), position);
    Arrays.sort(given);
    recent.clear();
    page = List.of();
    pageStart = given.length;
    ahead = null;
    next = Optional.of(Page.START);
  }

  private void advance(String cursor) {
    CompletableFuture<Fetched> asked = ahead;
    ahead = null;
    Fetched answer =
        Optional.ofNullable(asked)
            .map(early -> early.exceptionally(_ -> null).join())
            .orElseGet(() -> fetch(cursor));
    Page fetched = answer.page();
    // A program that has come for a second page will probably want the third.
    boolean looksAhead = log != null && !cursor.equals(Page.START) && fetched.next().isPresent();
    long start = pageStart + page.size();
    long logged = log == null ? 0 : Math.min(start, ListingLogs.MAX_ENTRIES) + given.length;
    long bytes =
        logged * Long.BYTES
            + (looksAhead ? 2 : 1)
                * fetched.entries().stream()
                    .mapToLong(entry -> BYTES_PER_ENTRY + entry.name().bytes().length)
                    .sum();
    hold((int) (bytes / 1024) + 1 + (fetched.next().isPresent() ? REMEMBERED_KIB : 0));
    var entries = new ArrayList<Entry>();
    var hashes = LongStream.builder();
    for (List<Entry> part :
        List.of(cursor.equals(Page.START) ? preamble : List.<Entry>of(), fetched.entries())) {
      for (Entry entry : part) {
        long hash = hashOf(entry.name());
        if (isNew(hash)) {
          entries.add(entry);
          hashes.add(hash);
        }
      }
    }
    if (log != null) {
      log.logs().record(log.handle(), start, hashes.build().toArray());
    }
    if (fetched.next().isEmpty()) {
      recent.clear();
    }
    pageStart = start;
    page = entries;
    askedNanos = answer.askedNanos();
    next = fetched.next();
    if (looksAhead) {
      String following = next.orElseThrow();
      ahead = CompletableFuture.supplyAsync(() -> fetch(following), readAhead);
    }
  }

  private Fetched fetch(String cursor) {
    long now = env.nanoTime();
    return new Fetched(source.list(directory, cursor), now);
  }

  private static long hashOf(Name name) {
    long hash = 0;
    for (byte letter : name.bytes()) {
      hash = Hashing.mix(hash, letter & 0xff);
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
    return Arrays.binarySearch(given, hash) < 0
        && !recent.getFirst().contains(hash)
        && recent.getLast().add(hash);
  }

  private void hold(int kib) {
    if (kib > heldKib && !memoryKib.tryAcquire(kib - heldKib)) {
      throw new LarderException(
          Reason.TOO_MANY_OPEN, "open directories take all their memory; raise memory-limit");
    }
    memoryKib.release(Math.max(0, heldKib - kib));
    heldKib = kib;
  }

  @Override
  public synchronized void close() {
    hold(0);
    if (log != null) {
      log.logs().forget(log.handle());
    }
  }

  /** Visits every entry once. */
  public void forEach(Consumer<Entry> visitor) {
    long position = 0;
    for (List<Entry> entries = from(0).entries();
        !entries.isEmpty();
        entries = from(position).entries()) {
      entries.forEach(visitor);
      position += entries.size();
    }
  }
}
