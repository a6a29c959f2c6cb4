package io.larder.group.client;

import io.larder.cache.Checksums;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import io.larder.group.protocol.Watchdog;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.SocketTimeoutException;
import java.time.Duration;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * One request to a member that is in flight. It sends the request and reads the response, measures
 * the elapsed time in the watchdog's ticks, and lets another thread cancel it.
 */
public final class PeerCall implements Watchdog.Task {
  /** How long a member may send keep-alives before the call fails. */
  private static final Duration MAX_KEEP_ALIVE_TIME = Duration.ofMinutes(2);

  private final Consumer<PeerCall> tickListener;
  private @Nullable PeerConnection connection;
  private byte @Nullable [] verifiedChecksums;
  private boolean isCancelled;
  private int ticks;
  private int ticksAtKeepAlive;

  /** The listener is called at each tick of the watchdog, and must not block. */
  PeerCall(Consumer<PeerCall> tickListener) {
    this.tickListener = tickListener;
  }

  /**
   * Creates a call with no timeout of its own. The connection's timeout for each read and write
   * still applies.
   */
  public static PeerCall withoutTimeout() {
    return new PeerCall(_ -> {});
  }

  static PeerCall withTimeout(Duration timeout) {
    return new PeerCall(
        call -> {
          if (call.age().compareTo(timeout) > 0) {
            call.cancel();
          }
        });
  }

  /**
   * Sends a read request. If the response is a success, the buffer holds data that has passed its
   * checksums.
   */
  public PeerResponse read(PeerConnection connection, PeerRequest request, MemorySegment into)
      throws IOException {
    int checksumBytes = Checksums.tableBytes(request.lengthBytes());
    PeerResponse response = send(connection, request, checksumBytes + request.lengthBytes());
    if (!response.isSuccess()) {
      return response;
    }
    byte[] checksums = connection.readBytes(checksumBytes);
    if (!connection.readVerified(request.key(), request.offset(), into, checksums)) {
      return PeerResponse.of(Status.CHECKSUM_MISMATCH);
    }
    verifiedChecksums = checksums;
    return response;
  }

  /** Returns the checksums of the data that this call has read, or null if it has read none. */
  byte @Nullable [] verifiedChecksums() {
    return verifiedChecksums;
  }

  /**
   * Sends a request and waits for the response. If the member does not support the operation, this
   * returns a failure without sending anything.
   *
   * @param payloadBytes the length of a successful response's body, which the caller must then read
   */
  public PeerResponse send(PeerConnection connection, PeerRequest request, int payloadBytes)
      throws IOException {
    if (!connection.protocol().hasOperation(request.operationCode())) {
      return new PeerResponse(
          Status.FAILED, "it does not know operation " + request.operationCode() + "; upgrade it");
    }
    connection.write(request.encode());
    return awaitResponse(connection, payloadBytes);
  }

  /** Returns the next response that is not a keep-alive. */
  PeerResponse awaitResponse(PeerConnection connection, int payloadBytes) throws IOException {
    PeerResponse response = PeerResponse.read(connection, payloadBytes);
    while (response.status() == Status.KEEP_ALIVE) {
      if (age().compareTo(MAX_KEEP_ALIVE_TIME) > 0) {
        throw new SocketTimeoutException(
            "it worked on one block for " + MAX_KEEP_ALIVE_TIME.toSeconds() + " s");
      }
      recordKeepAlive();
      response = PeerResponse.read(connection, payloadBytes);
    }
    return response;
  }

  /**
   * Sets the connection that {@link #cancel} closes. It must be reset to null before the connection
   * returns to the pool. Throws if the call is already cancelled.
   */
  synchronized void setConnection(@Nullable PeerConnection connection) throws IOException {
    if (isCancelled) {
      throw new SocketTimeoutException("it was late");
    }
    this.connection = connection;
  }

  /**
   * Records that the member has shown that it is alive, so that the wait so far does not count as
   * lateness.
   */
  synchronized void recordKeepAlive() {
    ticksAtKeepAlive = ticks;
  }

  synchronized Duration age() {
    return Watchdog.TICK.multipliedBy(ticks);
  }

  /** Returns the time since the last keep-alive, or since the start if there has been none. */
  synchronized Duration timeSinceKeepAlive() {
    return Watchdog.TICK.multipliedBy(ticks - ticksAtKeepAlive);
  }

  synchronized boolean isCancelled() {
    return isCancelled;
  }

  @Override
  public void tick() {
    synchronized (this) {
      ticks++;
    }
    tickListener.accept(this);
  }

  @Override
  public synchronized void cancel() {
    isCancelled = true;
    if (connection != null) {
      connection.close();
    }
  }
}
