package io.larder.fs;

import io.larder.inode.Entry;
import io.larder.inode.Name;
import io.larder.inode.Page;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.SequencedSet;
import java.util.function.Consumer;

/**
 * A directory's entries by position, streamed: only one page is in memory. Going back to a position
 * before that page starts the listing again.
 */
public final class Listing {
  /** A source repeats an entry only shortly after it first gave it. */
  private static final int REMEMBERED_NAMES = 4096;

  /** The entries from some position to the end of a page, and when the source was asked. */
  public record Batch(List<Entry> entries, long askedNanos) {}

  private final Source source;
  private final long directory;
  private final List<Entry> preamble;
  private final SequencedSet<Name> recent = new LinkedHashSet<>();
  private List<Entry> page = List.of();
  private long pageStart;
  private long askedNanos;
  private Optional<String> next = Optional.of(Page.START);

  /** {@code preamble} takes the first positions. */
  public Listing(Source source, long directory, List<Entry> preamble) {
    this.source = source;
    this.directory = directory;
    this.preamble = preamble;
  }

  /** Empty only at the end. Position 0 always shows the directory as it is now. */
  public synchronized Batch from(long position) {
    if (position == 0 || position < pageStart) {
      recent.clear();
      page = List.of();
      pageStart = 0;
      next = Optional.of(Page.START);
    }
    while (position >= pageStart + page.size()) {
      if (next.isEmpty()) {
        return new Batch(List.of(), askedNanos);
      }
      advance(next.get());
    }
    return new Batch(page.subList((int) (position - pageStart), page.size()), askedNanos);
  }

  private void advance(String cursor) {
    long now = System.nanoTime();
    Page fetched = source.list(directory, cursor);
    var entries = new ArrayList<>(cursor.equals(Page.START) ? preamble : List.of());
    for (Entry entry : fetched.entries()) {
      if (recent.add(entry.name())) {
        entries.add(entry);
      }
      if (recent.size() > REMEMBERED_NAMES) {
        recent.removeFirst();
      }
    }
    pageStart += page.size();
    page = entries;
    askedNanos = now;
    next = fetched.next();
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
