package io.larder.vfs.inode;

import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.Arrays;

/**
 * What the source last said of each inode and name, so that an answer which was read earlier is
 * never shown after one that was read later. Subjects share a fixed number of cells, and a
 * collision costs one more fetch.
 */
public final class RecentAnswers {
  private static final int CELLS = 1 << 14;

  /** When a question was sent, and when its answer had come. The source read it in between. */
  public record Span(long askedNanos, long answeredNanos) {}

  private final long originNanos;
  private final long[] values = new long[CELLS];
  private final long[] answeredAt = new long[CELLS];

  public RecentAnswers(Environment env) {
    this.originNanos = env.nanoTime() - 1;
  }

  /** Takes note of attributes. Returns false if others may have been read after them. */
  public boolean offer(Attributes attributes, Span span) {
    return offer(attributes.inode(), attributes.version(), span);
  }

  /** The same for the inode that a name leads to, which is 0 if there is no such name. */
  public boolean offer(long directory, Name name, long inode, Span span) {
    long subject = Hashing.mix(directory, Arrays.hashCode(name.bytes()));
    return offer(subject, Hashing.mix(subject, inode), span);
  }

  private synchronized boolean offer(long subject, long value, Span span) {
    int cell = (int) subject & (CELLS - 1);
    long answered = span.answeredNanos() - originNanos;
    // Answers with the same time came together, as the entries of one page of a listing do.
    boolean isOvertaken =
        values[cell] != value
            && answeredAt[cell] > span.askedNanos() - originNanos
            && answeredAt[cell] != answered;
    // After a disagreement nobody knows which is newer, so no older answer may match.
    values[cell] = isOvertaken ? 0 : value;
    answeredAt[cell] = Math.max(answeredAt[cell], answered);
    return !isOvertaken;
  }
}
