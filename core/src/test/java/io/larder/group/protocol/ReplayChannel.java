package io.larder.group.protocol;

import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;

/**
 * A channel that reads the given bytes as if a peer had sent them, and discards what is written.
 */
record ReplayChannel(ByteBuffer sent) implements ByteChannel {
  @Override
  public int read(ByteBuffer into) {
    int count = Math.min(into.remaining(), sent.remaining());
    into.put(sent.slice(sent.position(), count));
    sent.position(sent.position() + count);
    return count == 0 ? -1 : count;
  }

  @Override
  public int write(ByteBuffer from) {
    int count = from.remaining();
    from.position(from.limit());
    return count;
  }

  @Override
  public boolean isOpen() {
    return true;
  }

  @Override
  public void close() {}
}
