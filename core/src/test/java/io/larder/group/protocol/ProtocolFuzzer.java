package io.larder.group.protocol;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.Caches;
import io.larder.cache.Checksums;
import io.larder.cache.CountingOrigin;
import io.larder.cache.Peers;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.config.Options;
import io.larder.group.client.PeerCall;
import io.larder.group.protocol.PeerRequest.Operation;
import io.larder.group.protocol.PeerResponse.Status;
import io.larder.group.server.PeerSession;
import io.larder.group.server.RequestHandler;
import io.larder.os.buffer.BufferPool;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Stream;

/**
 * The fuzz target for Jazzer. The first byte of an input selects a parser of the protocol, and the
 * rest is what the other side sends to it. The only failure allowed is an {@link IOException}.
 */
public final class ProtocolFuzzer {
  private static final Watchdog WATCHDOG = new Watchdog(Environment.SYSTEM);
  private static final Sensitive SECRET = new Sensitive("secret");
  private static final PeerRequest READ =
      PeerRequest.forWholeBlock(Operation.READ, BlockKey.of("block", 10), List.of());
  private static final RequestHandler HANDLER = newHandler();

  private ProtocolFuzzer() {}

  private static RequestHandler newHandler() {
    var metrics = new Metrics();
    var origin = new CountingOrigin();
    origin.beforeEach =
        () -> {
          throw new LarderException(Reason.OBJECT_MISSING, "there is no such block");
        };
    var cache =
        new BlockCache(
            Environment.SYSTEM,
            new BufferPool(Environment.SYSTEM, 64 << 20),
            Caches.open(List.of(), 8 << 20, metrics),
            Peers.NONE,
            origin,
            4 << 20,
            Options.NONE,
            metrics);
    cache.written(READ.key(), MemorySegment.ofArray(new byte[10]), Retention.Plain.WRITTEN);
    return new RequestHandler(Environment.SYSTEM, cache, () -> 3, metrics);
  }

  /** Returns well-formed inputs for the fuzzer to start from. */
  static List<byte[]> seeds() {
    byte[] checksums = Checksums.of(READ.key(), 0, MemorySegment.ofArray(new byte[10]));
    ByteBuffer block = ByteBuffer.allocate(14).put(checksums).rewind();
    var seeds = new ArrayList<byte[]>();
    for (Operation operation : Operation.values()) {
      seeds.add(
          join(
              0,
              PeerRequest.forWholeBlock(
                      operation, READ.key(), List.of(new Pin(1, Instant.ofEpochMilli(1L << 42))))
                  .encode(),
              block.duplicate()));
    }
    seeds.add(
        join(
            1,
            PeerResponse.of(Status.KEEP_ALIVE).encode(),
            PeerResponse.encode(Status.OK, block.array(), 0)));
    seeds.add(join(1, new PeerResponse(Status.FAILED, "why").encode()));
    for (String version : List.of("0001", "0002")) {
      ByteBuffer greeting =
          ByteBuffer.wrap(HexFormat.of().parseHex("4c524452" + version + "00".repeat(56)));
      seeds.add(join(2, greeting.duplicate()));
      seeds.add(join(3, greeting.duplicate()));
    }
    return seeds;
  }

  private static byte[] join(int reader, ByteBuffer... parts) {
    ByteBuffer all =
        ByteBuffer.allocate(1 + Stream.of(parts).mapToInt(ByteBuffer::remaining).sum())
            .put((byte) reader);
    Stream.of(parts).forEach(all::put);
    return all.array();
  }

  public static void fuzzerTestOneInput(byte[] input) {
    if (input.length == 0) {
      return;
    }
    try (var connection =
        new PeerConnection(
            new ReplayChannel(ByteBuffer.wrap(input).position(1)),
            WATCHDOG,
            Duration.ofMinutes(1))) {
      switch (input[0] & 3) {
        case 0 -> new PeerSession(Environment.SYSTEM, connection).serve(HANDLER);
        case 1 ->
            PeerCall.withoutTimeout().read(connection, READ, MemorySegment.ofArray(new byte[10]));
        case 2 -> {
          new Handshake(connection, PeerProtocol.CURRENT, SECRET, "one", "volume").asMember();
          throw new AssertionError("a client passed without the secret");
        }
        default -> {
          new Handshake(connection, PeerProtocol.CURRENT, SECRET, "one", "volume").asClient();
          throw new AssertionError("a member passed without the secret");
        }
      }
    } catch (IOException _) {
      // Ending the connection is the correct reaction to bad input.
    }
  }
}
