package io.larder.vfs.inode;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.write.UnflushedWrites;
import java.util.Optional;

/**
 * Reads names and attributes so that they never go back in time on this mount.
 *
 * <p>Requests to the back end run in parallel, and a listing may be consumed long after it was
 * fetched. A result can therefore arrive after a newer one was shown, or after this mount has
 * changed the inode. This class checks each result against {@link RecentReads} and the mount's own
 * changes, and withholds or fetches again one that may be stale. It also adds the mount's unflushed
 * writes to the attributes of files.
 *
 * <p>A parameter {@code askedNanos} is the time at which the request to the back end was sent.
 */
public final class MonotonicReads {
  private final Environment env;
  private final MetadataReader metadata;
  private final OpenFiles files;
  private final PathRules rules;
  private final RecentReads recent;

  public MonotonicReads(
      Environment env, MetadataReader metadata, OpenFiles files, PathRules rules) {
    this.env = env;
    this.metadata = metadata;
    this.files = files;
    this.rules = rules;
    this.recent = new RecentReads(env);
  }

  public Optional<Attributes> lookup(long directory, Name name) {
    long askedNanos = env.nanoTime();
    Attributes found = metadata.lookup(directory, name.checked()).orElse(null);
    RecentReads.Span span = since(askedNanos);
    // The name cannot be stale, because the kernel serializes the look-ups of one name.
    var _ = recent.offer(directory, name, found == null ? 0 : found.inode(), span);
    if (found == null) {
      return Optional.empty();
    }
    if (rules.recordName(directory, name, found).type() != FileType.FILE) {
      return Optional.of(refetchIfStale(found, span));
    }
    Optional<Attributes> current = ifCurrent(found, span);
    return current.isPresent() ? current : Optional.of(attributes(found.inode()));
  }

  public Attributes attributes(long inode) {
    long askedNanos = env.nanoTime();
    UnflushedWrites unflushed = files.unflushed(inode);
    Attributes stored = metadata.attributes(inode);
    var _ = offer(stored, askedNanos);
    files.observe(stored);
    return unflushed.over(stored);
  }

  /** Records attributes that the caller has read. Returns false if they may be stale. */
  public boolean offer(Attributes attributes, long askedNanos) {
    return recent.offer(attributes, since(askedNanos));
  }

  /** Returns the given attributes, or fetches newer ones if they may be stale. */
  public Attributes newest(Attributes attributes, long askedNanos) {
    return refetchIfStale(attributes, since(askedNanos));
  }

  /**
   * Returns the attributes of an entry of a listing. The result is empty if this mount has changed
   * the entry or its directory since, or has read something different about it.
   */
  public Optional<Attributes> listed(
      long directory, DirEntry entry, long askedNanos, long answeredNanos) {
    var span = new RecentReads.Span(askedNanos, answeredNanos);
    return files.isChangedSince(directory, askedNanos)
            || metadata.needsLookup(entry.attributes())
            || !recent.offer(directory, entry.name(), entry.attributes().inode(), span)
        ? Optional.empty()
        : ifCurrent(rules.recordName(directory, entry.name(), entry.attributes()), span);
  }

  private Optional<Attributes> ifCurrent(Attributes stored, RecentReads.Span span) {
    UnflushedWrites unflushed = files.unflushed(stored.inode());
    if (!recent.offer(stored, span) || files.isChangedSince(stored.inode(), span.askedNanos())) {
      return Optional.empty();
    }
    files.observe(stored);
    return Optional.of(unflushed.over(stored));
  }

  private Attributes refetchIfStale(Attributes known, RecentReads.Span span) {
    try {
      return recent.offer(known, span) ? known : attributes(known.inode());
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY) {
        throw e;
      }
      return known; // The inode has been deleted, so it has no newer attributes.
    }
  }

  private RecentReads.Span since(long askedNanos) {
    return new RecentReads.Span(askedNanos, env.nanoTime());
  }
}
