package io.larder.group.client;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.group.membership.Member;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerRequest.Operation;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.List;
import java.util.Optional;

/**
 * Sends requests to one member, and reports their outcomes to the {@link OutlierDetector}. A
 * network failure is not thrown, but returned as a response with the status {@link
 * Status#UNREACHABLE}.
 */
public final class PeerClient implements AutoCloseable {
  /** A request that any member can respond to at once, for measuring the round trip. */
  public static final PeerRequest PING =
      PeerRequest.forWholeBlock(Operation.PEEK, BlockKey.of("ping", 1), List.of());

  private static final Duration PROBE_TIMEOUT = Duration.ofSeconds(10);

  /** The size of the read with which a member was probed, and how long it took. */
  record ProbeTiming(int lengthBytes, long nanos) {}

  private final Environment env;
  private final Member member;
  private final PeerHealth health;
  private final ConnectionPool connections;
  private final OutlierDetector outlierDetector;
  private final ClientCounters counters;

  /** The last read that the member served from its cache, which a probe repeats. */
  private volatile PeerRequest lastHit = PING;

  PeerClient(
      Environment env,
      Member member,
      ConnectionPool.Config config,
      OutlierDetector outlierDetector,
      ClientCounters counters) {
    this.env = env;
    this.member = member;
    this.health = new PeerHealth(env);
    this.connections = new ConnectionPool(env, member, config);
    this.outlierDetector = outlierDetector;
    this.counters = counters;
  }

  public Member member() {
    return member;
  }

  public PeerHealth health() {
    return health;
  }

  /** Returns false while the member is ejected. */
  public boolean isUsable() {
    return health.fault() == null;
  }

  /**
   * Reads a range. If the response is a success, the buffer holds data that has passed its
   * checksums. Otherwise its contents are undefined.
   */
  PeerResponse read(PeerRequest request, MemorySegment into, PeerCall call) {
    long start = env.nanoTime();
    PeerResponse response = execute(call, connection -> call.read(connection, request, into));
    if (response.status() == Status.CHECKSUM_MISMATCH) {
      // A member sends its files without reading them, so it does not know that this one is
      // damaged. The second request makes it verify its copy and replace it.
      counters.damagedResponses().increment();
      if (!request.hasFlag(PeerRequest.FLAG_VERIFY)) {
        return read(request.withFlag(PeerRequest.FLAG_VERIFY), into, call);
      }
      outlierDetector.recordFailure(this, "its responses fail their checksums");
    } else if (response.isSuccess()) {
      health.recordSuccess();
      counters.fetchedBytes().increment((double) into.byteSize());
      if (response.status() == Status.OK) {
        lastHit = request;
        long nanos = env.nanoTime() - start;
        outlierDetector.recordHit(this, request.lengthBytes(), nanos);
        counters.hitTimers().record(member.id(), nanos);
      } else {
        counters.fetchedMissBytes().increment((double) into.byteSize());
      }
    }
    return response;
  }

  /**
   * Reads a range, but gives up if the response is late. This is for callers that have another
   * source to fall back on. Returns whether the buffer was filled.
   */
  boolean tryRead(PeerRequest request, MemorySegment into) {
    PeerCall call = PeerCall.withTimeout(outlierDetector.unhedgedTimeout(request.lengthBytes()));
    boolean isRead = read(request, into, call).isSuccess();
    if (!isRead && call.isCancelled()) {
      outlierDetector.recordLateResponse(this);
    }
    return isRead;
  }

  /** Sends a request that transfers no block data. */
  public PeerResponse send(PeerRequest request) {
    PeerCall call = PeerCall.withoutTimeout();
    return recordIfSuccessful(execute(call, connection -> call.send(connection, request, 0)));
  }

  /**
   * Sends a block unless the member already has it. The status is {@link Status#FETCHED} if the
   * block was sent and stored, and {@link Status#OK} if the member had it.
   */
  public PeerResponse offer(BlockKey key, OpenBlock block, List<Pin> pins) {
    PeerCall call = PeerCall.withoutTimeout();
    return recordIfSuccessful(
        execute(
            call,
            connection -> {
              PeerResponse response =
                  call.send(connection, PeerRequest.forWholeBlock(Operation.OFFER, key, pins), 0);
              if (response.status() != Status.CONTINUE) {
                return response;
              }
              connection.write(ByteBuffer.wrap(block.checksums(0, key.lengthBytes())));
              connection.write(block, 0, key.lengthBytes());
              return call.awaitResponse(connection, 0);
            }));
  }

  private PeerResponse recordIfSuccessful(PeerResponse response) {
    if (response.isSuccess() || response.status() == Status.JSON) {
      health.recordSuccess();
    }
    return response;
  }

  /**
   * Times a repetition of the member's last cache hit, and discards the data. Returns empty if the
   * member does not respond.
   */
  Optional<ProbeTiming> probe() {
    PeerRequest request = lastHit.asPeek().withFlag(PeerRequest.FLAG_DISPOSABLE);
    int payloadBytes = Checksums.tableBytes(request.lengthBytes()) + request.lengthBytes();
    PeerCall call = PeerCall.withTimeout(PROBE_TIMEOUT);
    long start = env.nanoTime();
    PeerResponse response =
        execute(
            call,
            connection -> {
              PeerResponse header = call.send(connection, request, payloadBytes);
              connection.skip(header.isSuccess() ? payloadBytes : 0);
              return header;
            });
    return response.status() == Status.UNREACHABLE
        ? Optional.empty()
        : Optional.of(new ProbeTiming(request.lengthBytes(), env.nanoTime() - start));
  }

  /**
   * Runs the exchange on a pooled connection. A network failure counts against the member, unless
   * this process cancelled or interrupted the call.
   */
  private PeerResponse execute(PeerCall call, ConnectionPool.Exchange exchange) {
    try {
      return connections.execute(call, exchange);
    } catch (IOException e) {
      String reason = LarderException.describe(e);
      if (!call.isCancelled() && !Thread.currentThread().isInterrupted()) {
        outlierDetector.recordFailure(this, reason);
      }
      return new PeerResponse(Status.UNREACHABLE, reason);
    }
  }

  /** Converts an unsuccessful response to an exception that names the member. */
  public LarderException toException(PeerResponse response) {
    String subject = "the member at " + member.address();
    String report = subject + " reports: " + response.text();
    return switch (response.status()) {
      case UNREACHABLE ->
          new LarderException(
              Reason.GROUP_UNAVAILABLE, "cannot use " + subject + ": " + response.text());
      case BUSY -> new LarderException(Reason.GROUP_UNAVAILABLE, subject + " is overloaded");
      case OBJECT_MISSING -> new LarderException(Reason.OBJECT_MISSING, report);
      case ORIGIN_UNAVAILABLE -> new LarderException(Reason.STORE_UNAVAILABLE, report);
      default -> new LarderException(Reason.NOT_CACHED, report);
    };
  }

  void closeExpiredConnections() {
    connections.closeExpired();
  }

  @Override
  public void close() {
    connections.close();
    counters.hitTimers().remove(member.id());
  }

  @Override
  public String toString() {
    return member.toString();
  }
}
