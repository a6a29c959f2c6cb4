package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.cache.BlockKey;
import io.larder.group.client.ConnectionPool;
import io.larder.group.client.PeerCall;
import io.larder.group.membership.Member;
import io.larder.group.membership.MembershipView;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerRequest;
import io.larder.group.protocol.PeerRequest.Operation;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.Watchdog;
import io.larder.group.server.PeerServer;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.SeededBytes;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.Socket;
import java.net.URI;
import java.time.Duration;
import java.util.HexFormat;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.function.Function;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/**
 * Tests that a member serves only clients that know the secret and the volume, and that TLS
 * protects the traffic.
 */
class PeerAuthenticationTest {
  private static final BlockKey KEY = BlockKey.of("block", 100_000);

  private final TestGroup group = new TestGroup();

  @AfterEach
  void closeAll() {
    group.close();
  }

  private Socket connect() throws IOException {
    return group.closeLater(
        new Socket(InetAddress.getLoopbackAddress(), group.statusOf("one").member().port()));
  }

  private void assertServes() {
    GroupNode client = group.client();
    assertReads(client.cache, KEY);
    assertThat(client.downloadedBytes).hasValue(0);
  }

  private PeerResponse read(Member member, String volume, Sensitive secret) throws IOException {
    try (var watchdog = new Watchdog(Environment.SYSTEM);
        var connections =
            new ConnectionPool(
                Environment.SYSTEM,
                member,
                new ConnectionPool.Config(
                    Network.TCP, volume, () -> secret, Duration.ofMinutes(1), false, watchdog))) {
      PeerCall call = PeerCall.withoutTimeout();
      return connections.execute(
          call,
          connection ->
              call.read(
                  connection,
                  PeerRequest.forWholeBlock(Operation.READ, KEY, List.of()),
                  MemorySegment.ofArray(new byte[KEY.lengthBytes()])));
    }
  }

  @Test
  void aClientWithoutTheSecretGetsNothingAndOthersAreStillServed() throws IOException {
    GroupNode member = group.member("one");
    member.cache.warmupTarget().warm(KEY, null, "");

    Socket wrongProof = connect();
    wrongProof.getOutputStream().write(HexFormat.of().parseHex("4c5244520001" + "00".repeat(16)));
    assertThat(wrongProof.getInputStream().readNBytes(22 + 32)).hasSize(22 + 32);
    wrongProof.getOutputStream().write(new byte[32]);
    assertThat(wrongProof.getInputStream().read()).as("the end of the connection").isEqualTo(-1);
    Socket wrongProtocol = connect();
    wrongProtocol.getOutputStream().write(SeededBytes.bytes(1, 22));
    assertThat(wrongProtocol.getInputStream().read()).as("the end of the connection").isEqualTo(-1);

    assertThat(member.metrics.total(Metric.GROUP_SERVED_BYTES)).isZero();
    assertServes();
  }

  @Test
  void aMemberServesOnlyItsOwnVolume() throws IOException {
    group.member("one");
    Member member = group.statusOf("one").member();
    Sensitive secret = group.registry.update(MembershipView.EMPTY).secret();

    assertThat(read(member, TestGroup.VOLUME, secret).isSuccess()).isTrue();
    assertThatThrownBy(() -> read(member, "another", secret))
        .hasMessageContaining("another volume");
    assertThatThrownBy(() -> read(member, TestGroup.VOLUME, new Sensitive("guess")))
        .hasMessageContaining("secret");
  }

  @Test
  void unauthenticatedConnectionsCannotCrowdClientsOut() throws IOException {
    group.member("one");
    int port = group.statusOf("one").member().port();
    for (int count = 0; count < PeerServer.MAX_CONNECTIONS + 10; count++) {
      group.closeLater(new Socket(InetAddress.getLoopbackAddress(), port));
    }

    assertThat(
            read(
                    group.statusOf("one").member(),
                    TestGroup.VOLUME,
                    group.registry.update(MembershipView.EMPTY).secret())
                .isSuccess())
        .isTrue();
  }

  @Test
  void withTlsTrafficIsEncryptedAndOnlyTheRegisteredCertificateIsAccepted() throws IOException {
    group.member("one", "group-tls").cache.warmupTarget().warm(KEY, null, "");
    Member real = group.statusOf("one").member();
    Sensitive secret = group.registry.update(MembershipView.EMPTY).secret();
    FaultProxy relay = group.closeLater(new FaultProxy("tcp://" + real.address() + "/"));
    var seen = new ConcurrentLinkedQueue<String>();
    relay.setRule(
        sent -> {
          seen.add(sent);
          return FaultProxy.Action.PASS;
        });
    Function<String, Member> withCertificate =
        digest ->
            new Member(
                "one",
                real.host(),
                URI.create(relay.url()).getPort(),
                1,
                1,
                "",
                "",
                0,
                digest,
                real.boot());

    assertThat(
            read(withCertificate.apply(real.certificate()), TestGroup.VOLUME, secret).isSuccess())
        .isTrue();
    assertThat(String.join("", seen)).isNotEmpty().doesNotContain("LRDR", KEY.name());
    assertThatThrownBy(() -> read(withCertificate.apply("00"), TestGroup.VOLUME, secret))
        .hasMessageContaining("not the one in Redis");
    assertThatThrownBy(() -> read(withCertificate.apply(""), TestGroup.VOLUME, secret))
        .isInstanceOf(IOException.class);
  }

  @Test
  void aClientThatRequiresTlsDoesNotUseAMemberWithoutIt() {
    GroupNode member = group.member("one");
    GroupNode client = group.client("group-tls");

    assertReads(client.cache, KEY);

    assertThat(member.metrics.total(Metric.GROUP_SERVED_BYTES)).isZero();
    assertThat(client.downloadedBytes).hasValue(KEY.lengthBytes());
  }
}
