package io.larder.group.server;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;

/**
 * The member's side of one connection. It reads requests, passes them to the {@link
 * RequestHandler}, and writes the responses.
 */
public final class PeerSession implements RequestHandler.Responder {
  /** What the connection is doing. The server uses this to choose which connections to close. */
  enum Phase {
    HANDSHAKE,
    IDLE,
    BUSY
  }

  private final Environment env;
  private final PeerConnection connection;

  /** Prevents a keep-alive from being written in the middle of a response. */
  private final ReentrantLock writeLock = new ReentrantLock();

  private volatile Phase phase = Phase.HANDSHAKE;
  private volatile long phaseStartNanos;

  /** Whether the client is waiting for a response that has not been started. */
  private volatile boolean needsKeepAlive;

  public PeerSession(Environment env, PeerConnection connection) {
    this.env = env;
    this.phaseStartNanos = env.nanoTime();
    this.connection = connection;
  }

  Phase phase() {
    return phase;
  }

  Duration timeInPhase() {
    return Duration.ofNanos(env.nanoTime() - phaseStartNanos);
  }

  private void enter(Phase next) {
    phaseStartNanos = env.nanoTime();
    phase = next;
  }

  /** Serves requests until the connection ends, which is always reported as an exception. */
  public void serve(RequestHandler handler) throws IOException {
    while (true) {
      enter(Phase.IDLE);
      PeerRequest request = PeerRequest.read(connection);
      enter(Phase.BUSY);
      needsKeepAlive = true;
      try {
        handler.handle(request, this);
      } catch (LarderException e) {
        respond(PeerResponse.failure(e));
      }
    }
  }

  @Override
  public void respond(PeerResponse response) throws IOException {
    writeResponse(response.encode());
  }

  @Override
  public void respondWithData(Status status, OpenBlock block, int offset, int lengthBytes)
      throws IOException {
    writeResponse(PeerResponse.encode(status, block.checksums(offset, lengthBytes), lengthBytes));
    connection.write(block, offset, lengthBytes);
  }

  @Override
  public byte @Nullable [] receiveBlock(BlockKey key, MemorySegment into) throws IOException {
    respond(PeerResponse.of(Status.CONTINUE));
    byte[] checksums = connection.readBytes(Checksums.tableBytes((int) into.byteSize()));
    boolean isIntact = connection.readVerified(key, 0, into, checksums);
    needsKeepAlive = true;
    return isIntact ? checksums : null;
  }

  private void writeResponse(ByteBuffer response) throws IOException {
    writeLock.lock();
    try {
      needsKeepAlive = false;
      connection.write(response);
    } finally {
      writeLock.unlock();
    }
  }

  /**
   * Sends a keep-alive if a request is in progress. A timer calls this, so that a client does not
   * mistake a member that is downloading for a dead one.
   */
  void sendKeepAlive() {
    if (needsKeepAlive && writeLock.tryLock()) {
      try {
        if (needsKeepAlive) {
          connection.write(PeerResponse.of(Status.KEEP_ALIVE).encode());
        }
      } catch (IOException e) {
        connection.close();
      } finally {
        writeLock.unlock();
      }
    }
  }

  void cancel() {
    connection.close();
  }
}
