package io.larder.group;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Metric;
import io.larder.base.Metrics;
import io.larder.buffer.Buffer;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockExchange;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.HeldBlock;
import io.larder.cache.Retention;
import io.larder.cache.Stock;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Timer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.LongSupplier;

/** What a member does for each request, whichever connection brings it. */
final class Service {
  /** A request's way back. */
  interface Caller {
    void answer(Answer answer) throws IOException;

    void send(int status, HeldBlock block, int offset, int lengthBytes) throws IOException;

    /** Asks for an offered block, and returns its checksums. */
    byte[] receive(MemorySegment into) throws IOException;
  }

  private final Environment env;
  private final BlockExchange blocks;
  private final Stock stock;
  private final long startNanos;
  private final LongSupplier memberCount;
  private final Demand demand;

  /** Fetches beyond twice the buffers would only queue, and the client has other places to go. */
  private final Semaphore fetchingKib;

  private final Counter hitBytes;
  private final Counter missBytes;
  private final Timer hitTime;
  private final Timer missTime;
  private final Counter receivedBytes;
  private final Counter refused;
  private final Counter spread;

  Service(Environment env, BlockCache cache, LongSupplier memberCount, Metrics metrics) {
    this.env = env;
    this.startNanos = env.nanoTime();
    this.demand = new Demand(env);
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

  long hitBytes() {
    return (long) hitBytes.count();
  }

  long missBytes() {
    return (long) missBytes.count();
  }

  Report.Reads reads() {
    return new Report.Reads(
        hitTime.count() + missTime.count(),
        hitTime.totalTime(TimeUnit.SECONDS) + missTime.totalTime(TimeUnit.SECONDS),
        (double) (env.nanoTime() - startNanos) / 1e9);
  }

  void countRefusal() {
    refused.increment();
  }

  void handle(Request request, Caller caller) throws IOException {
    BlockKey key = request.key();
    switch (request.operation()) {
      case Request.READ, Request.PEEK -> read(request, caller);
      case Request.WARM -> {
        stock.warm(key, request.pin(), request.fromGroup());
        caller.answer(Answer.of(Answer.OK));
      }
      case Request.CHECK ->
          caller.answer(Answer.told(GroupStock.only(stock.check(key, request.pin()))));
      case Request.ROOM ->
          caller.answer(Answer.told(GroupStock.only(stock.rooms(request.pin() != null))));
      case Request.PIN -> {
        request.pins().forEach(stock::movePin);
        caller.answer(Answer.of(Answer.OK));
      }
      case Request.OFFER -> caller.answer(Answer.of(take(request, caller)));
      case Request.DROP -> {
        stock.evict(key);
        caller.answer(Answer.of(Answer.OK));
      }
      default ->
          throw LarderException.unsupported(
              "the member does not know operation " + request.operation());
    }
  }

  private void read(Request request, Caller caller) throws IOException {
    long start = env.nanoTime();
    var want =
        new BlockExchange.Want(
            request.key(),
            request.lengthBytes(),
            request.has(Request.DISPOSABLE) ? Retention.Plain.DISPOSABLE : Retention.Plain.READ,
            request.has(Request.SUSPECT));
    try (HeldBlock cached = blocks.peek(want)) {
      if (cached != null) {
        long members = spreadOf(request);
        if (members > 1) {
          spread.increment();
          caller.answer(new Answer(Answer.SPREAD, Long.toString(members)));
        } else {
          hitBytes.increment(request.lengthBytes());
          caller.send(Answer.OK, cached, request.offset(), request.lengthBytes());
          hitTime.record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
        }
        return;
      }
    }
    if (request.operation() == Request.PEEK) {
      caller.answer(Answer.of(Answer.ABSENT));
    } else {
      fetch(request, want, caller);
    }
  }

  private long spreadOf(Request request) {
    if (request.operation() != Request.READ
        || request.has(Request.DISPOSABLE | Request.COVER | Request.SUSPECT)) {
      return 1;
    }
    int deserved = demand.count(request.key(), request.lengthBytes());
    return deserved == 1 ? 1 : Math.min(deserved, memberCount.getAsLong());
  }

  private void fetch(Request request, BlockExchange.Want want, Caller caller) throws IOException {
    long start = env.nanoTime();
    boolean isUnderWay = blocks.isLoading(request.key());
    int kib = isUnderWay ? 0 : Math.ceilDiv(request.key().lengthBytes(), 1024);
    if (!fetchingKib.tryAcquire(kib)) {
      refused.increment();
      caller.answer(Answer.of(Answer.BUSY));
      return;
    }
    try (HeldBlock block =
        blocks.fetch(want, !request.has(Request.COVER), !request.has(Request.FROM_MEMBER))) {
      if (block == null) {
        caller.answer(Answer.of(Answer.ABSENT));
      } else {
        (isUnderWay ? hitBytes : missBytes).increment(request.lengthBytes());
        caller.send(Answer.FETCHED, block, request.offset(), request.lengthBytes());
        missTime.record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
      }
    } finally {
      fetchingKib.release(kib);
    }
  }

  private int take(Request request, Caller caller) throws IOException {
    BlockKey key = request.key();
    if (blocks.adoptPins(key, request.pins())) {
      return Answer.OK;
    }
    try (Buffer buffer = blocks.trySpare(key.lengthBytes())) {
      if (buffer == null) {
        refused.increment();
        return Answer.BUSY;
      }
      byte[] checksums = caller.receive(buffer.bytes());
      if (!Arrays.equals(checksums, Checksums.of(key, 0, buffer.bytes()))) {
        return Answer.DAMAGED;
      } else if (!blocks.accept(key, buffer.bytes(), checksums, request.pins())) {
        return Answer.DECLINED;
      }
      receivedBytes.increment(key.lengthBytes());
      return Answer.FETCHED;
    }
  }
}
