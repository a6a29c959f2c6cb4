package io.larder.objectstore.s3;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import java.io.InputStream;
import java.lang.foreign.MemorySegment;
import software.amazon.awssdk.core.sync.RequestBody;

/** An input stream over a memory segment, which the caller must keep valid while it is read. */
public final class SegmentInputStream extends InputStream {
  private final MemorySegment content;
  private long position;

  private SegmentInputStream(MemorySegment content) {
    this.content = content;
  }

  /** Returns a request body that reads the content without copying it first. */
  public static RequestBody bodyOf(MemorySegment content) {
    return RequestBody.fromContentProvider(
        () -> new SegmentInputStream(content), content.byteSize(), "application/octet-stream");
  }

  @Override
  public int read() {
    return position < content.byteSize() ? content.get(JAVA_BYTE, position++) & 0xff : -1;
  }

  @Override
  public int read(byte[] into, int offset, int length) {
    int count = (int) Math.min(length, content.byteSize() - position);
    MemorySegment.copy(content, JAVA_BYTE, position, into, offset, count);
    position += count;
    return count == 0 && length > 0 ? -1 : count;
  }
}
