package io.larder.group.server;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.concurrent.locks.ReentrantLock;

/** A member's side of one connection. */
public final class PeerSession implements RequestHandler.Caller {
  /** What the connection is doing. */
  enum Phase {
    GREETING,
    IDLE,
    BUSY
  }

  private final Environment env;
  private final PeerConnection link;
  private final ReentrantLock answering = new ReentrantLock();
  private volatile Phase phase = Phase.GREETING;
  private volatile long sinceNanos;
  private volatile boolean working;

  public PeerSession(Environment env, PeerConnection link) {
    this.env = env;
    this.sinceNanos = env.nanoTime();
    this.link = link;
  }

  Phase phase() {
    return phase;
  }

  /** For how long it has been in its phase. */
  Duration age() {
    return Duration.ofNanos(env.nanoTime() - sinceNanos);
  }

  private void enter(Phase next) {
    sinceNanos = env.nanoTime();
    phase = next;
  }

  /** Answers requests until the connection ends. */
  public void serve(RequestHandler service) throws IOException {
    while (true) {
      enter(Phase.IDLE);
      PeerRequest request = PeerRequest.read(link);
      enter(Phase.BUSY);
      working = true;
      try {
        service.handle(request, this);
      } catch (LarderException e) {
        answer(PeerResponse.failure(e));
      }
    }
  }

  @Override
  public void answer(PeerResponse answer) throws IOException {
    begin(answer.encode());
  }

  @Override
  public void send(int status, OpenBlock block, int offset, int lengthBytes) throws IOException {
    begin(PeerResponse.encode(status, block.checksums(offset, lengthBytes), lengthBytes));
    link.write(block, offset, lengthBytes);
  }

  @Override
  public byte[] receive(MemorySegment into) throws IOException {
    answer(PeerResponse.of(PeerResponse.WANTED));
    byte[] checksums = link.readBytes(Checksums.tableBytes((int) into.byteSize()));
    link.read(into.asByteBuffer());
    working = true;
    return checksums;
  }

  private void begin(ByteBuffer answer) throws IOException {
    answering.lock();
    try {
      working = false;
      link.write(answer);
    } finally {
      answering.unlock();
    }
  }

  /** Called from a timer, so that an owner that is downloading is not taken for a dead one. */
  void reassure() {
    if (working && answering.tryLock()) {
      try {
        if (working) {
          link.write(PeerResponse.of(PeerResponse.WORKING).encode());
        }
      } catch (IOException e) {
        link.close();
      } finally {
        answering.unlock();
      }
    }
  }

  void cut() {
    link.close();
  }
}
