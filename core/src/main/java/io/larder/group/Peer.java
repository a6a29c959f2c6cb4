package io.larder.group;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.HeldBlock;
import io.larder.cache.Pin;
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
final class Peer implements AutoCloseable {
  /** A status that is never sent. */
  static final int UNREACHABLE = -1;

  static final Request PING = Request.whole(Request.PEEK, BlockKey.of("ping", 1), List.of());
  private static final Duration PROBE_LIMIT = Duration.ofSeconds(10);

  /** How long it took to ask for this many bytes. */
  record Probe(int lengthBytes, long nanos) {}

  final Member member;
  final Health health;

  private final Environment env;
  private final Links links;
  private final Referee referee;
  private final Counter fetchedBytes;
  private final Counter damaged;
  private final MemberTimers hits;
  private volatile Request lastHit = PING;

  Peer(
      Environment env, Member member, Links.Terms terms, Referee referee, ClientCounters counters) {
    this.env = env;
    this.health = new Health(env);
    this.member = member;
    this.links = new Links(env, member, terms);
    this.referee = referee;
    this.fetchedBytes = counters.fetchedBytes();
    this.damaged = counters.damaged();
    this.hits = counters.hits();
  }

  boolean isInUse() {
    return health.fault() == null;
  }

  /** Fills the buffer with checked bytes if the answer is done. */
  Answer read(Request request, MemorySegment into, Call call) {
    long start = env.nanoTime();
    Answer answer = call(call, link -> read(link, request, into, call));
    if (answer.status() == Answer.DAMAGED) {
      // A member sends its files unread, so it learns of a damaged one from a second request.
      damaged.increment();
      if (!request.has(Request.SUSPECT)) {
        return read(request.with(Request.SUSPECT), into, call);
      }
      referee.failed(this, "its answers fail their checksums");
    } else if (answer.isDone()) {
      health.answered();
      fetchedBytes.increment((double) into.byteSize());
      if (answer.status() == Answer.OK) {
        lastHit = request;
        long nanos = env.nanoTime() - start;
        referee.served(this, request.lengthBytes(), nanos);
        hits.record(member.id(), nanos);
      }
    }
    return answer;
  }

  static Answer read(Link link, Request request, MemorySegment into, Call call) throws IOException {
    int tableBytes = Checksums.tableBytes(request.lengthBytes());
    Answer answer = send(link, request, call, tableBytes + request.lengthBytes());
    if (!answer.isDone()) {
      return answer;
    }
    byte[] checksums = link.readBytes(tableBytes);
    link.read(into.asByteBuffer());
    return Arrays.equals(checksums, Checksums.of(request.key(), request.offset(), into))
        ? answer
        : Answer.of(Answer.DAMAGED);
  }

  /** Sends a request, unless the member lacks its operation, and waits for the answer. */
  static Answer send(Link link, Request request, Call call, int payloadBytes) throws IOException {
    if (!link.agreed().hasOperation(request.operation())) {
      return new Answer(
          Answer.FAILED, "it does not know operation " + request.operation() + "; upgrade it");
    }
    link.write(request.encode());
    return Answer.read(link, call, payloadBytes);
  }

  /** For a request that brings no data. */
  Answer ask(Request request) {
    Call call = Call.unlimited();
    return settled(call(call, link -> send(link, request, call, 0)));
  }

  /**
   * Sends a block unless the member has it. The answer is {@link Answer#FETCHED} if it was sent and
   * kept.
   */
  Answer offer(BlockKey key, HeldBlock block, List<Pin> pins) {
    Call call = Call.unlimited();
    return settled(
        call(
            call,
            link -> {
              Answer answer = send(link, Request.whole(Request.OFFER, key, pins), call, 0);
              if (answer.status() != Answer.WANTED) {
                return answer;
              }
              link.write(ByteBuffer.wrap(block.checksums(0, key.lengthBytes())));
              link.write(block, 0, key.lengthBytes());
              return Answer.read(link, call, 0);
            }));
  }

  private Answer settled(Answer answer) {
    if (answer.isDone() || answer.status() == Answer.TOLD) {
      health.answered();
    }
    return answer;
  }

  /** Repeats its last read, and throws the bytes away. Empty if it does not answer. */
  Optional<Probe> probe() {
    Request request = lastHit.asPeek().with(Request.DISPOSABLE);
    int payloadBytes = Checksums.tableBytes(request.lengthBytes()) + request.lengthBytes();
    Call call = Call.within(PROBE_LIMIT);
    long start = env.nanoTime();
    Answer answer =
        call(
            call,
            link -> {
              Answer head = send(link, request, call, payloadBytes);
              link.skip(head.isDone() ? payloadBytes : 0);
              return head;
            });
    return answer.status() == UNREACHABLE
        ? Optional.empty()
        : Optional.of(new Probe(request.lengthBytes(), env.nanoTime() - start));
  }

  private Answer call(Call call, Links.Exchange exchange) {
    try {
      return links.call(call, exchange);
    } catch (IOException e) {
      String why = LarderException.describe(e);
      if (!call.isCut() && !Thread.currentThread().isInterrupted()) {
        referee.failed(this, why);
      }
      return new Answer(UNREACHABLE, why);
    }
  }

  /** The error for an answer that is not done. */
  LarderException failure(Answer answer) {
    return switch (answer.status()) {
      case UNREACHABLE ->
          new LarderException(
              Reason.GROUP_UNAVAILABLE,
              "cannot use the member at " + member.address() + ": " + answer.text());
      case Answer.BUSY ->
          new LarderException(
              Reason.GROUP_UNAVAILABLE, "the member at " + member.address() + " is overloaded");
      default ->
          new LarderException(
              switch (answer.status()) {
                case Answer.MISSING -> Reason.OBJECT_MISSING;
                case Answer.CUT_OFF -> Reason.STORE_UNAVAILABLE;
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
