package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static io.larder.group.TestGroup.keys;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Sensitive;
import io.larder.base.metrics.Metric;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.group.client.PeerClient;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import io.larder.testkit.RedisServer;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests what the simulated group cannot: real sockets, {@code sendfile} and a real Redis. */
class SocketsTest {
  private static final BlockKey KEY = BlockKey.of("block", 3_000_000);

  @AutoClose private final TestGroup group = new TestGroup();

  @Test
  void damageOnTheOwnersDiskIsDetectedByTheClientAndRepairedByTheOwner() throws IOException {
    GroupNode member = group.member("one");
    member.cache.warmupTarget().warm(KEY, null, "");
    member.damageABlock();
    GroupNode client = group.client();

    assertReads(client.cache, KEY, 5000, 100, BlockCache.Intent.RANDOM);

    assertThat(client.metrics.total(Metric.GROUP_DAMAGED_ANSWERS)).isEqualTo(1);
    assertThat(member.metrics.total(Metric.CACHE_DAMAGED_BLOCKS)).isEqualTo(1);
    assertThat(client.downloadedBytes).hasValue(0);
  }

  @Test
  void aWarmUpCopiesAFileToItsReplicaAndAClientReadsItWhole() {
    List<GroupNode> members = List.of(group.member("a", "group-replicas=2"), group.member("b"));
    GroupNode client = group.client();

    client.warmupTarget().warm(KEY, null, "");
    assertReads(client.cache, KEY);

    assertThat(members).allMatch(member -> member.cache.disk().contains(KEY));
    assertThat(group.store.bytes).hasValue(KEY.lengthBytes());
  }

  @Test
  void theWatchdogEndsAReadFromASocketThatStaysSilent() throws IOException {
    var silent = group.closeLater(new ServerSocket(0, 10, InetAddress.getLoopbackAddress()));
    group.registry.announce(
        TestGroup.memberAt("silent", silent.getLocalPort()),
        MemberReport.NONE,
        new Sensitive("secret"),
        Registry.HeartbeatStatus.NEW);
    PeerClient peer =
        group.client("group-timeout=500ms").client.tracker().snapshot().peers().get("silent");

    assertThat(peer.send(PeerClient.PING))
        .isEqualTo(new PeerResponse(Status.UNREACHABLE, "it was silent for 500 ms"));
  }

  @Test
  void withoutRedisTheKnownMembersStillServe() {
    try (var redis = new RedisServer();
        var own = new TestGroup(redis.newDatabase())) {
      List.of("a", "b").forEach(id -> own.member(id));
      GroupNode client = own.client();

      redis.whileStopped(() -> client.read(keys("stopped", 10, 100)));
      RedisServer.call(own.url, "FLUSHDB");
      own.refresh();
      client.read(keys("emptied", 10, 100));

      assertThat(client.metrics.total(Metric.GROUP_FETCHED_BYTES)).isEqualTo(2000);
    }
  }
}
