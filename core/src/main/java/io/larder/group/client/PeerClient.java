package io.larder.group.client;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.group.membership.Member;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.micrometer.core.instrument.Counter;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/**
 * What a client can ask of one member. No call throws: a member that cannot be reached answers with
 * that.
 */
public final class PeerClient implements AutoCloseable {
  /** A status that is never sent. */
  public static final int UNREACHABLE = -1;

  public static final PeerRequest PING =
      PeerRequest.whole(PeerRequest.PEEK, BlockKey.of("ping", 1), List.of());
  private static final Duration PROBE_LIMIT = Duration.ofSeconds(10);

  /** How long it took to ask for this many bytes. */
  record Probe(int lengthBytes, long nanos) {}

  public final Member member;
  public final PeerHealth health;

  private final Environment env;
  private final ConnectionPool links;
  private final OutlierDetector referee;
  private final Counter fetchedBytes;
  private final Counter damaged;
  private final MemberTimers hits;
  private volatile PeerRequest lastHit = PING;

  public PeerClient(
      Environment env,
      Member member,
      ConnectionPool.Terms terms,
      OutlierDetector referee,
      ClientCounters counters) {
    this.env = env;
    this.health = new PeerHealth(env);
    this.member = member;
    this.links = new ConnectionPool(env, member, terms);
    this.referee = referee;
    this.fetchedBytes = counters.fetchedBytes();
    this.damaged = counters.damaged();
    this.hits = counters.hits();
  }

  public boolean isInUse() {
    return health.fault() == null;
  }

  /** Fills the buffer with checked bytes if the answer is done. */
  public PeerResponse read(PeerRequest request, MemorySegment into, PeerCall call) {
    long start = env.nanoTime();
    PeerResponse answer = call(call, link -> read(link, request, into, call));
    if (answer.status() == PeerResponse.DAMAGED) {
      // A member sends its files unread, so it learns of a damaged one from a second request.
      damaged.increment();
      if (!request.has(PeerRequest.SUSPECT)) {
        return read(request.with(PeerRequest.SUSPECT), into, call);
      }
      referee.failed(this, "its answers fail their checksums");
    } else if (answer.isDone()) {
      health.answered();
      fetchedBytes.increment((double) into.byteSize());
      if (answer.status() == PeerResponse.OK) {
        lastHit = request;
        long nanos = env.nanoTime() - start;
        referee.served(this, request.lengthBytes(), nanos);
        hits.record(member.id(), nanos);
      }
    }
    return answer;
  }

  public static PeerResponse read(
      PeerConnection link, PeerRequest request, MemorySegment into, PeerCall call)
      throws IOException {
    int tableBytes = Checksums.tableBytes(request.lengthBytes());
    PeerResponse answer = send(link, request, call, tableBytes + request.lengthBytes());
    if (!answer.isDone()) {
      return answer;
    }
    byte[] checksums = link.readBytes(tableBytes);
    link.read(into.asByteBuffer());
    return Arrays.equals(checksums, Checksums.of(request.key(), request.offset(), into))
        ? answer
        : PeerResponse.of(PeerResponse.DAMAGED);
  }

  /** Sends a request, unless the member lacks its operation, and waits for the answer. */
  public static PeerResponse send(
      PeerConnection link, PeerRequest request, PeerCall call, int payloadBytes)
      throws IOException {
    if (!link.agreed().hasOperation(request.operation())) {
      return new PeerResponse(
          PeerResponse.FAILED,
          "it does not know operation " + request.operation() + "; upgrade it");
    }
    link.write(request.encode());
    return PeerResponse.read(link, call, payloadBytes);
  }

  /** For a request that brings no data. */
  public PeerResponse ask(PeerRequest request) {
    PeerCall call = PeerCall.unlimited();
    return settled(call(call, link -> send(link, request, call, 0)));
  }

  /**
   * Sends a block unless the member has it. The answer is {@link PeerResponse#FETCHED} if it was
   * sent and kept.
   */
  public PeerResponse offer(BlockKey key, OpenBlock block, List<Pin> pins) {
    PeerCall call = PeerCall.unlimited();
    return settled(
        call(
            call,
            link -> {
              PeerResponse answer =
                  send(link, PeerRequest.whole(PeerRequest.OFFER, key, pins), call, 0);
              if (answer.status() != PeerResponse.WANTED) {
                return answer;
              }
              link.write(ByteBuffer.wrap(block.checksums(0, key.lengthBytes())));
              link.write(block, 0, key.lengthBytes());
              return PeerResponse.read(link, call, 0);
            }));
  }

  private PeerResponse settled(PeerResponse answer) {
    if (answer.isDone() || answer.status() == PeerResponse.TOLD) {
      health.answered();
    }
    return answer;
  }

  /** Repeats its last read, and throws the bytes away. Empty if it does not answer. */
  Optional<Probe> probe() {
    PeerRequest request = lastHit.asPeek().with(PeerRequest.DISPOSABLE);
    int payloadBytes = Checksums.tableBytes(request.lengthBytes()) + request.lengthBytes();
    PeerCall call = PeerCall.within(PROBE_LIMIT);
    long start = env.nanoTime();
    PeerResponse answer =
        call(
            call,
            link -> {
              PeerResponse head = send(link, request, call, payloadBytes);
              link.skip(head.isDone() ? payloadBytes : 0);
              return head;
            });
    return answer.status() == UNREACHABLE
        ? Optional.empty()
        : Optional.of(new Probe(request.lengthBytes(), env.nanoTime() - start));
  }

  private PeerResponse call(PeerCall call, ConnectionPool.Exchange exchange) {
    try {
      return links.call(call, exchange);
    } catch (IOException e) {
      String why = LarderException.describe(e);
      if (!call.isCut() && !Thread.currentThread().isInterrupted()) {
        referee.failed(this, why);
      }
      return new PeerResponse(UNREACHABLE, why);
    }
  }

  /** The error for an answer that is not done. */
  public LarderException failure(PeerResponse answer) {
    return switch (answer.status()) {
      case UNREACHABLE ->
          new LarderException(
              Reason.GROUP_UNAVAILABLE,
              "cannot use the member at " + member.address() + ": " + answer.text());
      case PeerResponse.BUSY ->
          new LarderException(
              Reason.GROUP_UNAVAILABLE, "the member at " + member.address() + " is overloaded");
      default ->
          new LarderException(
              switch (answer.status()) {
                case PeerResponse.MISSING -> Reason.OBJECT_MISSING;
                case PeerResponse.CUT_OFF -> Reason.STORE_UNAVAILABLE;
                default -> Reason.NOT_CACHED;
              },
              "the member at " + member.address() + " reports: " + answer.text());
    };
  }

  void closeUnused() {
    links.closeUnused();
  }

  @Override
  public void close() {
    links.close();
    hits.forget(member.id());
  }

  @Override
  public String toString() {
    return member.toString();
  }
}
