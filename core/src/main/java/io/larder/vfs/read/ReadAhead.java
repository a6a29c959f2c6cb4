package io.larder.vfs.read;

import java.util.ArrayDeque;
import java.util.Deque;
import org.jspecify.annotations.Nullable;

/**
 * Finds the sequential streams among one handle's reads, and says how far to fetch ahead of each.
 * The kernel sends its own read-ahead in parallel, so a stream's reads arrive a little out of
 * order.
 */
public final class ReadAhead {
  private static final int MAX_STREAMS = 16;

  /** A stream has to run this far to be believed, and then leads by a multiple of its run. */
  public static final long PROOF_BYTES = 256 << 10;

  private static final int LEAD_PER_BYTE_READ = 8;
  private static final long MAX_DISORDER_BYTES = 8 << 20;

  /** Reads that follow one another. */
  static final class Stream {
    private long next;
    private long runBytes;
    private long fetchedUntil;
  }

  /** The range to fetch ahead, which may be empty, for a read that is part of this stream. */
  record Plan(Stream stream, long from, long until) {}

  private final long maxLeadBytes;
  private final Deque<Stream> streams = new ArrayDeque<>(MAX_STREAMS);

  ReadAhead(long maxLeadBytes) {
    this.maxLeadBytes = maxLeadBytes;
  }

  /** Records a read; returns null unless it continues a stream. */
  synchronized @Nullable Plan plan(long offset, long lengthBytes) {
    Stream stream = streamAt(offset, lengthBytes);
    boolean continues = stream.runBytes > 0 || offset == 0;
    long end = offset + lengthBytes;
    stream.next = Math.max(stream.next, end);
    stream.runBytes += lengthBytes;
    if (!continues || stream.runBytes < PROOF_BYTES) {
      return null;
    }
    long from = Math.max(end, stream.fetchedUntil);
    return new Plan(
        stream, from, end + Math.min(maxLeadBytes, LEAD_PER_BYTE_READ * stream.runBytes));
  }

  /** Records how far a plan was carried out; the rest is planned again at the next read. */
  synchronized void fetched(Plan plan, long until) {
    plan.stream().fetchedUntil = Math.max(plan.stream().fetchedUntil, until);
  }

  private Stream streamAt(long offset, long lengthBytes) {
    for (Stream stream : streams) {
      if (Math.abs(offset - stream.next)
          <= Math.min(stream.runBytes + lengthBytes, MAX_DISORDER_BYTES)) {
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
