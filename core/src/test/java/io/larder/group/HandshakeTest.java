package io.larder.group;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Environment;
import io.larder.base.Hashing;
import io.larder.base.Sensitive;
import io.larder.cache.BlockKey;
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

/** How this build opens a connection with older and newer ones. */
class HandshakeTest {
  private static final String SECRET = "secret";
  private static final long OPERATIONS_1_TO_8 = 0x1fe;
  private static final Protocol FUTURE = new Protocol(2, 3, OPERATIONS_1_TO_8 | 1 << 9 | 1L << 63);

  private final Watchdog watchdog = new Watchdog(Environment.SYSTEM);
  private Link client;
  private Link member;

  @BeforeEach
  void connect() throws IOException {
    try (ServerSocketChannel listener =
        ServerSocketChannel.open()
            .bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0))) {
      client =
          new Link(SocketChannel.open(listener.getLocalAddress()), watchdog, Duration.ofMinutes(1));
      member = new Link(listener.accept(), watchdog, Duration.ofMinutes(1));
    }
  }

  @AfterEach
  void closeLinks() {
    watchdog.close();
  }

  private static Future<Protocol> start(Callable<Protocol> side) {
    var result = new FutureTask<>(side);
    Environment.SYSTEM.start("handshake", result);
    return result;
  }

  private Future<Protocol> startClient(Protocol protocol) {
    return start(new Handshake(client, protocol, new Sensitive(SECRET), "one", "volume")::asClient);
  }

  private Future<Protocol> startMember(Protocol protocol) {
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

  private static void send(Link link, byte[]... parts) throws IOException {
    for (byte[] part : parts) {
      link.write(ByteBuffer.wrap(part));
    }
  }

  private static void assertNothingMoreWasSent(Link from, Link to) throws IOException {
    send(from, hex("7f"));
    assertThat(to.readBytes(1)).isEqualTo(hex("7f"));
  }

  @Test
  void aMemberAnswersAClientOfVersion1InItsExactBytes() throws Exception {
    Future<Protocol> agreed = startMember(Protocol.CURRENT);

    send(client, greeting(1));
    byte[] answer = client.readBytes(22);
    assertThat(answer).startsWith(hex("4c5244520001"));
    assertThat(client.readBytes(32)).isEqualTo(proof("member", greeting(1), answer));
    send(client, proof("client", greeting(1), answer));

    assertThat(agreed.get()).isEqualTo(new Protocol(1, 1, OPERATIONS_1_TO_8));
    assertNothingMoreWasSent(member, client);
  }

  @Test
  void aClientAnswersAMemberOfVersion1InItsExactBytes() throws Exception {
    Future<Protocol> agreed = startClient(Protocol.CURRENT);

    byte[] offer = member.readBytes(22);
    send(member, greeting(1), proof("member", offer, greeting(1)));

    assertThat(member.readBytes(32)).isEqualTo(proof("client", offer, greeting(1)));
    assertThat(agreed.get()).isEqualTo(new Protocol(1, 1, OPERATIONS_1_TO_8));
    assertNothingMoreWasSent(client, member);
  }

  @Test
  void version2HasTheDocumentedBytes() throws Exception {
    Future<Protocol> agreed = startMember(Protocol.CURRENT);

    send(client, greeting(2));
    byte[] answer = client.readBytes(22 + 8);
    assertThat(answer).startsWith(hex("4c5244520002")).endsWith(hex("00000000000001fe"));
    assertThat(client.readBytes(32)).isEqualTo(proof("member", greeting(2), answer));
    byte[] capabilities = hex("0000000000000006");
    send(client, capabilities, proof("client", greeting(2), answer, capabilities));

    assertThat(agreed.get()).isEqualTo(new Protocol(2, 2, 6));
  }

  @Test
  void aFutureMemberAgreesOnWhatBothHave() throws Exception {
    Future<Protocol> ofMember = startMember(FUTURE);

    assertThat(startClient(Protocol.CURRENT).get())
        .isEqualTo(ofMember.get())
        .isEqualTo(new Protocol(2, 2, OPERATIONS_1_TO_8));
  }

  @Test
  void aFutureClientAgreesOnWhatBothHaveAndSendsNoOtherOperation() throws Exception {
    Future<Protocol> ofMember = startMember(Protocol.CURRENT);
    client.setAgreed(startClient(FUTURE).get());

    assertThat(client.agreed())
        .isEqualTo(ofMember.get())
        .isEqualTo(new Protocol(2, 2, OPERATIONS_1_TO_8));
    assertThat(
            Peer.send(
                client, Request.whole(9, BlockKey.of("block", 1), List.of()), Call.unlimited(), 0))
        .isEqualTo(new Answer(Answer.FAILED, "it does not know operation 9; upgrade it"));
    assertNothingMoreWasSent(client, member);
  }

  @Test
  void aMemberThatIsTooNewAndItsClientBothSayWhichToUpgrade() {
    Future<Protocol> ofMember = startMember(new Protocol(3, 4, OPERATIONS_1_TO_8));

    assertThatThrownBy(startClient(Protocol.CURRENT)::get)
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
    var _ = startMember(Protocol.VERSION_1);

    assertThatThrownBy(startClient(FUTURE)::get)
        .hasRootCauseMessage(
            "it speaks version 1 of the peer protocol at most, and this process speaks versions 2"
                + " to 3; upgrade it");
  }

  @Test
  void capabilitiesThatChangedOnTheWayFailTheProof() throws Exception {
    Future<Protocol> agreed = startClient(Protocol.CURRENT);

    byte[] offer = member.readBytes(22);
    send(
        member,
        greeting(2),
        hex("0000000000000002"),
        proof("member", offer, greeting(2), hex("00000000000001fe")));

    assertThatThrownBy(agreed::get).hasMessageContaining("does not know the group's secret");
  }

  @Test
  void aBusyMemberSaysSo() throws IOException {
    Handshake.refuse(member);

    assertThatThrownBy(startClient(Protocol.CURRENT)::get)
        .hasCauseInstanceOf(Handshake.BusyException.class);
  }
}
