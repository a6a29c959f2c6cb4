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
import io.larder.group.client.PeerClient;
import io.larder.group.membership.Member;
import io.larder.group.membership.MembershipView;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerRequest;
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

/** What a member gives to those who should get nothing. */
class StrangersTest {
  private static final BlockKey KEY = BlockKey.of("block", 100_000);

  private final TestGroup group = new TestGroup();

  @AfterEach
  void closeAll() {
    group.close();
  }

  private Socket connect() throws IOException {
    return group.keep(
        new Socket(InetAddress.getLoopbackAddress(), group.statusOf("one").member().port()));
  }

  private void assertServes() {
    GroupNode client = group.client();
    assertReads(client.cache, KEY);
    assertThat(client.downloadedBytes).hasValue(0);
  }

  private PeerResponse ask(Member member, String volume, Sensitive secret) throws IOException {
    try (var watchdog = new Watchdog(Environment.SYSTEM);
        var links =
            new ConnectionPool(
                Environment.SYSTEM,
                member,
                new ConnectionPool.Terms(
                    Network.TCP, volume, () -> secret, Duration.ofMinutes(1), false, watchdog))) {
      PeerCall call = PeerCall.unlimited();
      return links.call(
          call,
          link ->
              PeerClient.read(
                  link,
                  PeerRequest.whole(PeerRequest.READ, KEY, List.of()),
                  MemorySegment.ofArray(new byte[KEY.lengthBytes()]),
                  call));
    }
  }

  @Test
  void withoutTheSecretAClientGetsNothingAndHarmsNobody() throws IOException {
    GroupNode member = group.member("one");
    member.cache.stock().warm(KEY, null, "");

    Socket guesser = connect();
    guesser.getOutputStream().write(HexFormat.of().parseHex("4c5244520001" + "00".repeat(16)));
    assertThat(guesser.getInputStream().readNBytes(22 + 32)).hasSize(22 + 32);
    guesser.getOutputStream().write(new byte[32]);
    assertThat(guesser.getInputStream().read()).as("the end of the connection").isEqualTo(-1);
    Socket babbler = connect();
    babbler.getOutputStream().write(SeededBytes.bytes(1, 22));
    assertThat(babbler.getInputStream().read()).as("the end of the connection").isEqualTo(-1);

    assertThat(member.metrics.total(Metric.GROUP_SERVED_BYTES)).isZero();
    assertServes();
  }

  @Test
  void aMemberServesOnlyItsOwnVolume() throws IOException {
    group.member("one");
    Member member = group.statusOf("one").member();
    Sensitive secret = group.registry.update(MembershipView.EMPTY).secret();

    assertThat(ask(member, TestGroup.VOLUME, secret).isDone()).isTrue();
    assertThatThrownBy(() -> ask(member, "another", secret)).hasMessageContaining("another volume");
    assertThatThrownBy(() -> ask(member, TestGroup.VOLUME, new Sensitive("guess")))
        .hasMessageContaining("secret");
  }

  @Test
  void connectionsThatSayNothingCannotCrowdClientsOut() throws IOException {
    group.member("one");
    int port = group.statusOf("one").member().port();
    for (int count = 0; count < PeerServer.MAX_CONNECTIONS + 10; count++) {
      group.keep(new Socket(InetAddress.getLoopbackAddress(), port));
    }

    assertThat(
            ask(
                    group.statusOf("one").member(),
                    TestGroup.VOLUME,
                    group.registry.update(MembershipView.EMPTY).secret())
                .isDone())
        .isTrue();
  }

  @Test
  void withTlsTheWireShowsNothingAndOnlyTheRegisteredKeyCounts() throws IOException {
    group.member("one", "group-tls").cache.stock().warm(KEY, null, "");
    Member real = group.statusOf("one").member();
    Sensitive secret = group.registry.update(MembershipView.EMPTY).secret();
    FaultProxy relay = group.keep(new FaultProxy("tcp://" + real.address() + "/"));
    var seen = new ConcurrentLinkedQueue<String>();
    relay.setRule(
        sent -> {
          seen.add(sent);
          return FaultProxy.Fate.PASS;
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

    assertThat(ask(withCertificate.apply(real.certificate()), TestGroup.VOLUME, secret).isDone())
        .isTrue();
    assertThat(String.join("", seen)).isNotEmpty().doesNotContain("LRDR", KEY.name());
    assertThatThrownBy(() -> ask(withCertificate.apply("00"), TestGroup.VOLUME, secret))
        .hasMessageContaining("not the one in Redis");
    assertThatThrownBy(() -> ask(withCertificate.apply(""), TestGroup.VOLUME, secret))
        .isInstanceOf(IOException.class);
  }

  @Test
  void aClientThatRequiresTlsUsesNoMemberWithout() {
    GroupNode member = group.member("one");
    GroupNode client = group.client("group-tls");

    assertReads(client.cache, KEY);

    assertThat(member.metrics.total(Metric.GROUP_SERVED_BYTES)).isZero();
    assertThat(client.downloadedBytes).hasValue(KEY.lengthBytes());
  }
}
