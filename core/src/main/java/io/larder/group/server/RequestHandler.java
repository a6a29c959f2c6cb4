package io.larder.group.server;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockExchange;
import io.larder.cache.BlockKey;
import io.larder.cache.OpenBlock;
import io.larder.cache.Retention;
import io.larder.cache.WarmupTarget;
import io.larder.group.membership.MemberReport;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerRequest.Operation;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import io.larder.os.buffer.Buffer;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Timer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Map;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Executes peers' requests against this member's cache. All connections share one instance.
 *
 * <p>A cached file is sent with {@code sendfile}, without being read here, and the client verifies
 * the checksums. After a mismatch the client repeats the request with {@link
 * PeerRequest#FLAG_VERIFY}, and only then does this member verify its copy and replace it.
 *
 * <p>Two members can never wait for each other, even if they disagree about who owns a block. A
 * block's first owner asks other members only for blocks that they already have, and a member's
 * request never joins a load that is itself waiting for a peer.
 */
public final class RequestHandler {
  /** Sends responses on the connection that a request came from. */
  interface Responder {
    void respond(PeerResponse response) throws IOException;

    void respondWithData(Status status, OpenBlock block, int offset, int lengthBytes)
        throws IOException;

    /**
     * Asks the client for the block that it offered, reads the data into the buffer, and returns
     * its checksums, or null if the data fails them.
     */
    byte @Nullable [] receiveBlock(BlockKey key, MemorySegment into) throws IOException;
  }

  private final Environment env;
  private final BlockExchange blocks;
  private final WarmupTarget localCache;
  private final long startNanos;
  private final LongSupplier memberCount;
  private final HotBlockDetector hotBlocks;

  /**
   * Limits the fetches in progress to twice the size of the buffer pool. More would only wait for a
   * buffer, and a client that is refused can go elsewhere.
   */
  private final Semaphore fetchPermitsKib;

  private final Counter hitBytes;
  private final Counter missBytes;
  private final Timer hitTime;
  private final Timer missTime;
  private final Counter receivedBytes;
  private final Counter refusedRequests;
  private final Counter spreadReads;

  public RequestHandler(
      Environment env, BlockCache cache, LongSupplier memberCount, Metrics metrics) {
    this.env = env;
    this.startNanos = env.nanoTime();
    this.hotBlocks = new HotBlockDetector(env);
    this.blocks = cache.exchange();
    this.localCache = cache.warmupTarget();
    this.memberCount = memberCount;
    this.fetchPermitsKib =
        new Semaphore((int) Math.min(Integer.MAX_VALUE, 2 * cache.bufferBytes() / 1024));
    hitBytes = metrics.counter(Metric.GROUP_SERVED_BYTES, "hit");
    missBytes = metrics.counter(Metric.GROUP_SERVED_BYTES, "miss");
    hitTime = metrics.timer(Metric.GROUP_SERVE_DURATION, "hit");
    missTime = metrics.timer(Metric.GROUP_SERVE_DURATION, "miss");
    receivedBytes = metrics.counter(Metric.GROUP_RECEIVED_BYTES);
    refusedRequests = metrics.counter(Metric.GROUP_REFUSED_REQUESTS);
    spreadReads = metrics.counter(Metric.GROUP_SPREAD_READS);
  }

  public long hitBytes() {
    return (long) hitBytes.count();
  }

  public long missBytes() {
    return (long) missBytes.count();
  }

  public MemberReport.ReadStats reads() {
    return new MemberReport.ReadStats(
        hitTime.count() + missTime.count(),
        hitTime.totalTime(TimeUnit.SECONDS) + missTime.totalTime(TimeUnit.SECONDS),
        (double) (env.nanoTime() - startNanos) / 1e9);
  }

  void countRefusal() {
    refusedRequests.increment();
  }

  void handle(PeerRequest request, Responder responder) throws IOException {
    BlockKey key = request.key();
    switch (request.operation()) {
      case READ, PEEK -> read(request, responder);
      case WARM -> {
        localCache.warm(key, request.firstPin(), request.fromGroup());
        responder.respond(PeerResponse.of(Status.OK));
      }
      case CHECK ->
          responder.respond(
              PeerResponse.json(onlyValue(localCache.check(key, request.firstPin()))));
      case CAPACITY ->
          responder.respond(
              PeerResponse.json(onlyValue(localCache.capacities(request.firstPin() != null))));
      case UPDATE_PIN -> {
        request.pins().forEach(localCache::movePin);
        responder.respond(PeerResponse.of(Status.OK));
      }
      case OFFER -> responder.respond(PeerResponse.of(receiveOffer(request, responder)));
      case DROP -> {
        localCache.evict(key);
        responder.respond(PeerResponse.of(Status.OK));
      }
      case UNKNOWN ->
          throw LarderException.unsupported(
              "the member does not know operation " + request.operationCode());
    }
  }

  /** The local cache reports its results by cache name, like a group, but has only one. */
  private static <T> T onlyValue(Map<String, T> resultsByCache) {
    return resultsByCache.values().iterator().next();
  }

  private void read(PeerRequest request, Responder responder) throws IOException {
    long start = env.nanoTime();
    var blockRequest =
        new BlockExchange.PeerReadRequest(
            request.key(),
            request.lengthBytes(),
            request.hasFlag(PeerRequest.FLAG_DISPOSABLE)
                ? Retention.Plain.DISPOSABLE
                : Retention.Plain.READ,
            request.hasFlag(PeerRequest.FLAG_VERIFY));
    try (OpenBlock cached = blocks.peek(blockRequest)) {
      if (cached != null) {
        long members = spreadCount(request);
        if (members > 1) {
          spreadReads.increment();
          responder.respond(new PeerResponse(Status.SPREAD, Long.toString(members)));
        } else {
          hitBytes.increment(request.lengthBytes());
          responder.respondWithData(Status.OK, cached, request.offset(), request.lengthBytes());
          hitTime.record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
        }
        return;
      }
    }
    if (request.operation() == Operation.PEEK) {
      responder.respond(PeerResponse.of(Status.NOT_CACHED));
    } else {
      fetch(request, blockRequest, responder);
    }
  }

  /**
   * Returns the number of members over which to spread the block's reads. If it is 1, this member
   * serves the read.
   */
  private long spreadCount(PeerRequest request) {
    if (request.operation() != Operation.READ
        || request.hasFlag(
            PeerRequest.FLAG_DISPOSABLE | PeerRequest.FLAG_FALLBACK | PeerRequest.FLAG_VERIFY)) {
      return 1;
    }
    int wanted = hotBlocks.recordRead(request.key(), request.lengthBytes());
    return wanted == 1 ? 1 : Math.min(wanted, memberCount.getAsLong());
  }

  /**
   * Serves a read that missed the cache. Joining a load that is in progress takes no permits, and
   * counts as a hit.
   */
  private void fetch(
      PeerRequest request, BlockExchange.PeerReadRequest blockRequest, Responder responder)
      throws IOException {
    long start = env.nanoTime();
    boolean isAlreadyLoading = blocks.isLoading(request.key());
    int kib = isAlreadyLoading ? 0 : Math.ceilDiv(request.key().lengthBytes(), 1024);
    if (!fetchPermitsKib.tryAcquire(kib)) {
      refusedRequests.increment();
      responder.respond(PeerResponse.of(Status.BUSY));
      return;
    }
    try (OpenBlock block =
        blocks.fetch(
            blockRequest,
            !request.hasFlag(PeerRequest.FLAG_FALLBACK),
            !request.hasFlag(PeerRequest.FLAG_FROM_MEMBER))) {
      if (block == null) {
        responder.respond(PeerResponse.of(Status.NOT_CACHED));
      } else {
        (isAlreadyLoading ? hitBytes : missBytes).increment(request.lengthBytes());
        responder.respondWithData(Status.FETCHED, block, request.offset(), request.lengthBytes());
        missTime.record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
      }
    } finally {
      fetchPermitsKib.release(kib);
    }
  }

  private Status receiveOffer(PeerRequest request, Responder responder) throws IOException {
    BlockKey key = request.key();
    if (blocks.addPins(key, request.pins())) {
      return Status.OK;
    }
    try (Buffer buffer = blocks.tryAcquireBuffer(key.lengthBytes())) {
      if (buffer == null) {
        refusedRequests.increment();
        return Status.BUSY;
      }
      byte[] checksums = responder.receiveBlock(key, buffer.bytes());
      if (checksums == null) {
        return Status.CHECKSUM_MISMATCH;
      } else if (!blocks.accept(key, buffer.bytes(), checksums, request.pins())) {
        return Status.DECLINED;
      }
      receivedBytes.increment(key.lengthBytes());
      return Status.FETCHED;
    }
  }
}
