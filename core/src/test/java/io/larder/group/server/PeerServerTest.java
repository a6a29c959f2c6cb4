package io.larder.group.server;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.Caches;
import io.larder.cache.CountingOrigin;
import io.larder.cache.Peers;
import io.larder.config.Options;
import io.larder.group.client.PeerCall;
import io.larder.group.client.PeerClient;
import io.larder.group.protocol.Handshake;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerProtocol;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import io.larder.group.protocol.Watchdog;
import io.larder.os.buffer.BufferPool;
import java.io.EOFException;
import java.io.IOException;
import java.lang.reflect.Proxy;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.HexFormat;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Tests how the server treats connections and requests that it cannot serve, on a loopback port.
 */
class PeerServerTest {
  private static final Sensitive SECRET = new Sensitive("secret");

  private final Metrics metrics = new Metrics();

  /** If set, the server's next attempt to start a connection's thread throws this. */
  private final AtomicReference<Error> nextThreadError = new AtomicReference<>();

  private final Watchdog watchdog = new Watchdog(Environment.SYSTEM);
  private BlockCache cache;
  private PeerServer server;

  @BeforeEach
  void startServer() {
    cache =
        new BlockCache(
            Environment.SYSTEM,
            new BufferPool(Environment.SYSTEM, 32 << 20),
            Caches.open(List.of(), 8 << 20, metrics),
            Peers.NONE,
            new CountingOrigin(),
            4 << 20,
            Options.NONE,
            metrics);
    server =
        new PeerServer(
            environmentWithThreadErrors(),
            Network.TCP,
            new InetSocketAddress(InetAddress.getLoopbackAddress(), 0),
            new PeerServer.Identity("one", "volume", () -> SECRET, null),
            new RequestHandler(Environment.SYSTEM, cache, () -> 1, metrics));
    server.start();
  }

  @AfterEach
  void closeAll() {
    watchdog.close();
    server.close();
    cache.close();
    cache.disk().close();
  }

  /**
   * Returns the system's environment, except that {@code start} throws {@link #nextThreadError}.
   */
  private Environment environmentWithThreadErrors() {
    return (Environment)
        Proxy.newProxyInstance(
            Environment.class.getClassLoader(),
            new Class<?>[] {Environment.class},
            (_, method, arguments) -> {
              Error error =
                  method.getName().equals("start") ? nextThreadError.getAndSet(null) : null;
              if (error != null) {
                throw error;
              }
              return method.invoke(Environment.SYSTEM, arguments);
            });
  }

  private PeerConnection connect() throws IOException {
    var address = new InetSocketAddress(InetAddress.getLoopbackAddress(), server.port());
    return new PeerConnection(SocketChannel.open(address), watchdog, Duration.ofMinutes(1));
  }

  private PeerConnection connectAndAuthenticate() throws IOException {
    PeerConnection connection = connect();
    connection.setProtocol(
        new Handshake(connection, PeerProtocol.CURRENT, SECRET, "one", "volume").asClient());
    return connection;
  }

  private static void assertServes(PeerConnection connection) throws IOException {
    assertThat(PeerCall.withoutTimeout().send(connection, PeerClient.PING, 0))
        .isEqualTo(PeerResponse.of(Status.NOT_CACHED));
  }

  /** The first is what the JVM throws at a pod's PID limit. */
  static Stream<Error> threadErrors() {
    return Stream.of(
        new OutOfMemoryError("unable to create native thread"), new InternalError("no thread"));
  }

  @ParameterizedTest
  @MethodSource("threadErrors")
  void aConnectionWhoseThreadCannotStartIsClosedAndLaterOnesAreServed(Error error)
      throws IOException {
    PeerConnection earlier = connectAndAuthenticate();
    nextThreadError.set(error);

    PeerConnection refused = connect();

    assertThat(refused.readBytes(22))
        .as("a greeting with version 0, which means busy")
        .startsWith(HexFormat.of().parseHex("4c524452" + "0000"));
    assertThatThrownBy(() -> refused.readBytes(1)).isInstanceOf(EOFException.class);
    assertThat(metrics.total(Metric.GROUP_REFUSED_REQUESTS)).isEqualTo(1);
    assertServes(connectAndAuthenticate());
    assertServes(earlier);
  }

  @Test
  void anUnknownOperationFailsAndLeavesTheConnectionUsable() throws IOException {
    PeerConnection connection = connectAndAuthenticate();
    // Claim that every operation was negotiated, so that the client sends the request.
    connection.setProtocol(new PeerProtocol(2, 2, -1L));
    var unknown = new PeerRequest(9, 0, BlockKey.of("block", 1), 0, 1, List.of(), "");

    PeerResponse response = PeerCall.withoutTimeout().send(connection, unknown, 0);

    assertThat(response.status()).isEqualTo(Status.FAILED);
    assertThat(response.text()).contains("the member does not know operation 9");
    assertServes(connection);
  }
}
