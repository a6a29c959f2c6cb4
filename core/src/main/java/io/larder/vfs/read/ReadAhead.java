package io.larder.vfs.read;

import java.util.ArrayDeque;
import java.util.Deque;
import org.jspecify.annotations.Nullable;

/**
 * Detects the sequential streams among one handle's reads, and decides how far to prefetch ahead of
 * each. The kernel sends its own read-ahead requests in parallel, so the reads of a stream may
 * arrive slightly out of order.
 */
public final class ReadAhead {
  private static final int MAX_STREAMS = 16;

  /**
   * Read-ahead starts once a stream has read this many bytes. Its distance is then a multiple of
   * what the stream has read.
   */
  public static final long MIN_STREAM_BYTES = 256 << 10;

  private static final int READ_AHEAD_FACTOR = 8;
  private static final long MAX_REORDER_BYTES = 8 << 20;

  /** A series of reads that follow one another. */
  static final class Stream {
    private long next;
    private long runBytes;
    private long fetchedUntil;
  }

  /** The range to prefetch for a read that belongs to this stream. It may be empty. */
  record Plan(Stream stream, long from, long until) {}

  private final long maxReadAheadBytes;
  private final Deque<Stream> streams = new ArrayDeque<>(MAX_STREAMS);

  ReadAhead(long maxReadAheadBytes) {
    this.maxReadAheadBytes = maxReadAheadBytes;
  }

  /** Records a read. Returns null unless the read continues a stream. */
  synchronized @Nullable Plan plan(long offset, long lengthBytes) {
    Stream stream = streamAt(offset, lengthBytes);
    boolean continues = stream.runBytes > 0 || offset == 0;
    long end = offset + lengthBytes;
    stream.next = Math.max(stream.next, end);
    stream.runBytes += lengthBytes;
    if (!continues || stream.runBytes < MIN_STREAM_BYTES) {
      return null;
    }
    long from = Math.max(end, stream.fetchedUntil);
    return new Plan(
        stream, from, end + Math.min(maxReadAheadBytes, READ_AHEAD_FACTOR * stream.runBytes));
  }

  /** Records how much of a plan was carried out. The rest is planned again at the next read. */
  synchronized void fetched(Plan plan, long until) {
    plan.stream().fetchedUntil = Math.max(plan.stream().fetchedUntil, until);
  }

  private Stream streamAt(long offset, long lengthBytes) {
    for (Stream stream : streams) {
      if (Math.abs(offset - stream.next)
          <= Math.min(stream.runBytes + lengthBytes, MAX_REORDER_BYTES)) {
        streams.remove(stream);
        streams.addFirst(stream);
        return stream;
      }
    }
    if (streams.size() == MAX_STREAMS) {
      streams.removeLast();
    }
    streams.addFirst(new Stream());
    return streams.getFirst();
  }
}
