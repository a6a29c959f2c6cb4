package io.larder.group.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Hashing;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.group.client.PeerCall;
import io.larder.group.protocol.PeerResponse.Status;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.security.GeneralSecurityException;
import java.time.Duration;
import java.util.HexFormat;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Tests how this release opens a connection with older and newer releases. */
class HandshakeTest {
  private static final String SECRET = "secret";
  private static final long OPERATIONS_1_TO_8 = 0x1fe;
  private static final PeerProtocol FUTURE =
      new PeerProtocol(2, 3, OPERATIONS_1_TO_8 | 1 << 9 | 1L << 63);

  private final Watchdog watchdog = new Watchdog(Environment.SYSTEM);
  private PeerConnection client;
  private PeerConnection member;

  @BeforeEach
  void connect() throws IOException {
    try (ServerSocketChannel listener =
        ServerSocketChannel.open()
            .bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0))) {
      client =
          new PeerConnection(
              SocketChannel.open(listener.getLocalAddress()), watchdog, Duration.ofMinutes(1));
      member = new PeerConnection(listener.accept(), watchdog, Duration.ofMinutes(1));
    }
  }

  @AfterEach
  void closeConnections() {
    watchdog.close();
  }

  private static Future<PeerProtocol> start(Callable<PeerProtocol> side) {
    var result = new FutureTask<>(side);
    Environment.SYSTEM.start("handshake", result);
    return result;
  }

  private Future<PeerProtocol> startClient(PeerProtocol protocol) {
    return start(new Handshake(client, protocol, new Sensitive(SECRET), "one", "volume")::asClient);
  }

  private Future<PeerProtocol> startMember(PeerProtocol protocol) {
    return start(new Handshake(member, protocol, new Sensitive(SECRET), "one", "volume")::asMember);
  }

  private static byte[] hex(String digits) {
    return HexFormat.of().parseHex(digits);
  }

  private static byte[] greeting(int version) {
    return hex("4c524452" + "%04x".formatted(version) + "ab".repeat(16));
  }

  private static byte[] proof(String role, byte[]... before) throws GeneralSecurityException {
    Mac mac = Mac.getInstance("HmacSHA256");
    mac.init(new SecretKeySpec(Hashing.sha256(SECRET), "HmacSHA256"));
    for (byte[] part : before) {
      mac.update(part);
    }
    return mac.doFinal((role + " one volume").getBytes(UTF_8));
  }

  private static void send(PeerConnection connection, byte[]... parts) throws IOException {
    for (byte[] part : parts) {
      connection.write(ByteBuffer.wrap(part));
    }
  }

  private static void assertNothingMoreWasSent(PeerConnection from, PeerConnection to)
      throws IOException {
    send(from, hex("7f"));
    assertThat(to.readBytes(1)).isEqualTo(hex("7f"));
  }

  @Test
  void aMemberRespondsToAClientOfVersion1WithItsExactBytes() throws Exception {
    Future<PeerProtocol> negotiated = startMember(PeerProtocol.CURRENT);

    send(client, greeting(1));
    byte[] response = client.readBytes(22);
    assertThat(response).startsWith(hex("4c5244520001"));
    assertThat(client.readBytes(32)).isEqualTo(proof("member", greeting(1), response));
    send(client, proof("client", greeting(1), response));

    assertThat(negotiated.get()).isEqualTo(new PeerProtocol(1, 1, OPERATIONS_1_TO_8));
    assertNothingMoreWasSent(member, client);
  }

  @Test
  void aClientRespondsToAMemberOfVersion1WithItsExactBytes() throws Exception {
    Future<PeerProtocol> negotiated = startClient(PeerProtocol.CURRENT);

    byte[] offer = member.readBytes(22);
    send(member, greeting(1), proof("member", offer, greeting(1)));

    assertThat(member.readBytes(32)).isEqualTo(proof("client", offer, greeting(1)));
    assertThat(negotiated.get()).isEqualTo(new PeerProtocol(1, 1, OPERATIONS_1_TO_8));
    assertNothingMoreWasSent(client, member);
  }

  @Test
  void version2HasTheDocumentedBytes() throws Exception {
    Future<PeerProtocol> negotiated = startMember(PeerProtocol.CURRENT);

    send(client, greeting(2));
    byte[] response = client.readBytes(22 + 8);
    assertThat(response).startsWith(hex("4c5244520002")).endsWith(hex("00000000000001fe"));
    assertThat(client.readBytes(32)).isEqualTo(proof("member", greeting(2), response));
    byte[] capabilities = hex("0000000000000006");
    send(client, capabilities, proof("client", greeting(2), response, capabilities));

    assertThat(negotiated.get()).isEqualTo(new PeerProtocol(2, 2, 6));
  }

  @Test
  void aFutureMemberAgreesOnWhatBothHave() throws Exception {
    Future<PeerProtocol> ofMember = startMember(FUTURE);

    assertThat(startClient(PeerProtocol.CURRENT).get())
        .isEqualTo(ofMember.get())
        .isEqualTo(new PeerProtocol(2, 2, OPERATIONS_1_TO_8));
  }

  @Test
  void aFutureClientAgreesOnWhatBothHaveAndSendsNoOtherOperation() throws Exception {
    Future<PeerProtocol> ofMember = startMember(PeerProtocol.CURRENT);
    client.setProtocol(startClient(FUTURE).get());

    assertThat(client.protocol())
        .isEqualTo(ofMember.get())
        .isEqualTo(new PeerProtocol(2, 2, OPERATIONS_1_TO_8));
    assertThat(
            PeerCall.withoutTimeout()
                .send(
                    client, new PeerRequest(9, 0, BlockKey.of("block", 1), 0, 1, List.of(), ""), 0))
        .isEqualTo(new PeerResponse(Status.FAILED, "it does not know operation 9; upgrade it"));
    assertNothingMoreWasSent(client, member);
  }

  @Test
  void aMemberThatIsTooNewAndItsClientBothSayWhichToUpgrade() {
    Future<PeerProtocol> ofMember = startMember(new PeerProtocol(3, 4, OPERATIONS_1_TO_8));

    assertThatThrownBy(startClient(PeerProtocol.CURRENT)::get)
        .hasRootCauseMessage(
            "it speaks version 3 of the peer protocol at least, and this process speaks versions 1"
                + " to 2; upgrade this process");
    assertThatThrownBy(ofMember::get)
        .hasRootCauseMessage(
            "it speaks version 2 of the peer protocol at most, and this process speaks versions 3"
                + " to 4; upgrade it");
  }

  @Test
  void aMemberThatIsTooOldIsRefused() {
    var _ = startMember(PeerProtocol.VERSION_1);

    assertThatThrownBy(startClient(FUTURE)::get)
        .hasRootCauseMessage(
            "it speaks version 1 of the peer protocol at most, and this process speaks versions 2"
                + " to 3; upgrade it");
  }

  @Test
  void capabilitiesThatChangedOnTheWayFailTheProof() throws Exception {
    Future<PeerProtocol> negotiated = startClient(PeerProtocol.CURRENT);

    byte[] offer = member.readBytes(22);
    send(
        member,
        greeting(2),
        hex("0000000000000002"),
        proof("member", offer, greeting(2), hex("00000000000001fe")));

    assertThatThrownBy(negotiated::get).hasMessageContaining("does not know the group's secret");
  }

  @Test
  void aBusyMemberSaysSo() throws IOException {
    Handshake.refuseAsBusy(member);

    assertThatThrownBy(startClient(PeerProtocol.CURRENT)::get)
        .hasCauseInstanceOf(Handshake.BusyException.class);
  }
}
