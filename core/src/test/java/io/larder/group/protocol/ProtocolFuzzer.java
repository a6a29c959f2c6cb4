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
import io.larder.group.client.PeerClient;
import io.larder.group.server.PeerSession;
import io.larder.group.server.RequestHandler;
import io.larder.os.buffer.BufferPool;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Stream;

/**
 * Jazzer's target. The first byte chooses a reader of the protocol, and the rest is what the other
 * side sends. All that may come of it is an {@link IOException}.
 */
public final class ProtocolFuzzer {
  private static final Watchdog WATCHDOG = new Watchdog(Environment.SYSTEM);
  private static final Sensitive SECRET = new Sensitive("secret");
  private static final PeerRequest READ =
      PeerRequest.whole(PeerRequest.READ, BlockKey.of("block", 10), List.of());
  private static final RequestHandler SERVICE = service();

  private ProtocolFuzzer() {}

  private static RequestHandler service() {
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

  /** Valid conversations to start from. */
  static List<byte[]> seeds() {
    byte[] checksums = Checksums.of(READ.key(), 0, MemorySegment.ofArray(new byte[10]));
    ByteBuffer block = ByteBuffer.allocate(14).put(checksums).rewind();
    var seeds = new ArrayList<byte[]>();
    for (int operation = PeerRequest.READ; operation <= PeerRequest.PIN; operation++) {
      seeds.add(
          join(
              0,
              PeerRequest.whole(
                      operation, READ.key(), List.of(new Pin(1, Instant.ofEpochMilli(1L << 42))))
                  .encode(),
              block.duplicate()));
    }
    seeds.add(
        join(
            1,
            PeerResponse.of(PeerResponse.WORKING).encode(),
            PeerResponse.encode(PeerResponse.OK, block.array(), 0)));
    seeds.add(join(1, new PeerResponse(PeerResponse.FAILED, "why").encode()));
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
    try (var link =
        new PeerConnection(
            new Replay(ByteBuffer.wrap(input).position(1)), WATCHDOG, Duration.ofMinutes(1))) {
      switch (input[0] & 3) {
        case 0 -> new PeerSession(Environment.SYSTEM, link).serve(SERVICE);
        case 1 ->
            PeerClient.read(link, READ, MemorySegment.ofArray(new byte[10]), PeerCall.unlimited());
        case 2 -> {
          new Handshake(link, PeerProtocol.CURRENT, SECRET, "one", "volume").asMember();
          throw new AssertionError("a client passed without the secret");
        }
        default -> {
          new Handshake(link, PeerProtocol.CURRENT, SECRET, "one", "volume").asClient();
          throw new AssertionError("a member passed without the secret");
        }
      }
    } catch (IOException _) {
      // The connection ends.
    }
  }

  private record Replay(ByteBuffer sent) implements ByteChannel {
    @Override
    public int read(ByteBuffer into) {
      int count = Math.min(into.remaining(), sent.remaining());
      into.put(sent.slice(sent.position(), count));
      sent.position(sent.position() + count);
      return count == 0 ? -1 : count;
    }

    @Override
    public int write(ByteBuffer from) {
      int count = from.remaining();
      from.position(from.limit());
      return count;
    }

    @Override
    public boolean isOpen() {
      return true;
    }

    @Override
    public void close() {}
  }
}
