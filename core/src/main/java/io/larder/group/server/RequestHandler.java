package io.larder.group.server;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockExchange;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.cache.Retention;
import io.larder.cache.WarmupTarget;
import io.larder.group.GroupWarmupTarget;
import io.larder.group.membership.MemberReport;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.larder.os.buffer.Buffer;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Timer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.LongSupplier;

/** What a member does for each request, whichever connection brings it. */
public final class RequestHandler {
  /** A request's way back. */
  interface Caller {
    void answer(PeerResponse answer) throws IOException;

    void send(int status, OpenBlock block, int offset, int lengthBytes) throws IOException;

    /** Asks for an offered block, and returns its checksums. */
    byte[] receive(MemorySegment into) throws IOException;
  }

  private final Environment env;
  private final BlockExchange blocks;
  private final WarmupTarget stock;
  private final long startNanos;
  private final LongSupplier memberCount;
  private final HotBlockDetector demand;

  /** Fetches beyond twice the buffers would only queue, and the client has other places to go. */
  private final Semaphore fetchingKib;

  private final Counter hitBytes;
  private final Counter missBytes;
  private final Timer hitTime;
  private final Timer missTime;
  private final Counter receivedBytes;
  private final Counter refused;
  private final Counter spread;

  public RequestHandler(
      Environment env, BlockCache cache, LongSupplier memberCount, Metrics metrics) {
    this.env = env;
    this.startNanos = env.nanoTime();
    this.demand = new HotBlockDetector(env);
    this.blocks = cache.exchange();
    this.stock = cache.stock();
    this.memberCount = memberCount;
    this.fetchingKib =
        new Semaphore((int) Math.min(Integer.MAX_VALUE, 2 * cache.bufferBytes() / 1024));
    hitBytes = metrics.counter(Metric.GROUP_SERVED_BYTES, "hit");
    missBytes = metrics.counter(Metric.GROUP_SERVED_BYTES, "miss");
    hitTime = metrics.timer(Metric.GROUP_SERVE_DURATION, "hit");
    missTime = metrics.timer(Metric.GROUP_SERVE_DURATION, "miss");
    receivedBytes = metrics.counter(Metric.GROUP_RECEIVED_BYTES);
    refused = metrics.counter(Metric.GROUP_REFUSED_REQUESTS);
    spread = metrics.counter(Metric.GROUP_SPREAD_READS);
  }

  public long hitBytes() {
    return (long) hitBytes.count();
  }

  public long missBytes() {
    return (long) missBytes.count();
  }

  public MemberReport.Reads reads() {
    return new MemberReport.Reads(
        hitTime.count() + missTime.count(),
        hitTime.totalTime(TimeUnit.SECONDS) + missTime.totalTime(TimeUnit.SECONDS),
        (double) (env.nanoTime() - startNanos) / 1e9);
  }

  void countRefusal() {
    refused.increment();
  }

  void handle(PeerRequest request, Caller caller) throws IOException {
    BlockKey key = request.key();
    switch (request.operation()) {
      case PeerRequest.READ, PeerRequest.PEEK -> read(request, caller);
      case PeerRequest.WARM -> {
        stock.warm(key, request.pin(), request.fromGroup());
        caller.answer(PeerResponse.of(PeerResponse.OK));
      }
      case PeerRequest.CHECK ->
          caller.answer(PeerResponse.told(GroupWarmupTarget.only(stock.check(key, request.pin()))));
      case PeerRequest.ROOM ->
          caller.answer(
              PeerResponse.told(GroupWarmupTarget.only(stock.rooms(request.pin() != null))));
      case PeerRequest.PIN -> {
        request.pins().forEach(stock::movePin);
        caller.answer(PeerResponse.of(PeerResponse.OK));
      }
      case PeerRequest.OFFER -> caller.answer(PeerResponse.of(take(request, caller)));
      case PeerRequest.DROP -> {
        stock.evict(key);
        caller.answer(PeerResponse.of(PeerResponse.OK));
      }
      default ->
          throw LarderException.unsupported(
              "the member does not know operation " + request.operation());
    }
  }

  private void read(PeerRequest request, Caller caller) throws IOException {
    long start = env.nanoTime();
    var want =
        new BlockExchange.Want(
            request.key(),
            request.lengthBytes(),
            request.has(PeerRequest.DISPOSABLE) ? Retention.Plain.DISPOSABLE : Retention.Plain.READ,
            request.has(PeerRequest.SUSPECT));
    try (OpenBlock cached = blocks.peek(want)) {
      if (cached != null) {
        long members = spreadOf(request);
        if (members > 1) {
          spread.increment();
          caller.answer(new PeerResponse(PeerResponse.SPREAD, Long.toString(members)));
        } else {
          hitBytes.increment(request.lengthBytes());
          caller.send(PeerResponse.OK, cached, request.offset(), request.lengthBytes());
          hitTime.record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
        }
        return;
      }
    }
    if (request.operation() == PeerRequest.PEEK) {
      caller.answer(PeerResponse.of(PeerResponse.ABSENT));
    } else {
      fetch(request, want, caller);
    }
  }

  private long spreadOf(PeerRequest request) {
    if (request.operation() != PeerRequest.READ
        || request.has(PeerRequest.DISPOSABLE | PeerRequest.COVER | PeerRequest.SUSPECT)) {
      return 1;
    }
    int deserved = demand.count(request.key(), request.lengthBytes());
    return deserved == 1 ? 1 : Math.min(deserved, memberCount.getAsLong());
  }

  private void fetch(PeerRequest request, BlockExchange.Want want, Caller caller)
      throws IOException {
    long start = env.nanoTime();
    boolean isUnderWay = blocks.isLoading(request.key());
    int kib = isUnderWay ? 0 : Math.ceilDiv(request.key().lengthBytes(), 1024);
    if (!fetchingKib.tryAcquire(kib)) {
      refused.increment();
      caller.answer(PeerResponse.of(PeerResponse.BUSY));
      return;
    }
    try (OpenBlock block =
        blocks.fetch(
            want, !request.has(PeerRequest.COVER), !request.has(PeerRequest.FROM_MEMBER))) {
      if (block == null) {
        caller.answer(PeerResponse.of(PeerResponse.ABSENT));
      } else {
        (isUnderWay ? hitBytes : missBytes).increment(request.lengthBytes());
        caller.send(PeerResponse.FETCHED, block, request.offset(), request.lengthBytes());
        missTime.record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
      }
    } finally {
      fetchingKib.release(kib);
    }
  }

  private int take(PeerRequest request, Caller caller) throws IOException {
    BlockKey key = request.key();
    if (blocks.adoptPins(key, request.pins())) {
      return PeerResponse.OK;
    }
    try (Buffer buffer = blocks.trySpare(key.lengthBytes())) {
      if (buffer == null) {
        refused.increment();
        return PeerResponse.BUSY;
      }
      byte[] checksums = caller.receive(buffer.bytes());
      if (!Arrays.equals(checksums, Checksums.of(key, 0, buffer.bytes()))) {
        return PeerResponse.DAMAGED;
      } else if (!blocks.accept(key, buffer.bytes(), checksums, request.pins())) {
        return PeerResponse.DECLINED;
      }
      receivedBytes.increment(key.lengthBytes());
      return PeerResponse.FETCHED;
    }
  }
}
