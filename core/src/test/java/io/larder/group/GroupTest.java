package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static io.larder.group.TestGroup.keys;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Metric;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.CountingOrigin;
import io.larder.cache.Peers;
import io.larder.cache.Retention;
import io.larder.cache.WarmupTarget;
import io.larder.os.buffer.Buffer;
import io.larder.testkit.Machine;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.TestTemplate;

/** Tests reads and writes through a healthy group. */
class GroupTest extends SimulatedGroupTestBase {
  private static final BlockKey KEY = BlockKey.of("block", 1_000_000);

  @TestTemplate
  void aSmallReadTransfersOnlyItsSpansWhileTheOwnerCachesTheWholeBlock() {
    GroupNode member = group.member("one");
    GroupNode client = group.client();

    assertReads(client.cache, KEY, 4000, 200, BlockCache.Intent.RANDOM);
    assertReads(client.cache, KEY, 999_990, 10, BlockCache.Intent.RANDOM);

    assertThat(client.metrics.total(Metric.GROUP_FETCHED_BYTES)).isEqualTo(8192 + 1_000_000 % 4096);
    assertThat(member.downloadedBytes).hasValue(1_000_000);
    assertThat(client.downloadedBytes).hasValue(0);
  }

  @TestTemplate
  void replicasAreDownloadedOnceAndReadInTheClientsZone() {
    List<GroupNode> members =
        List.of(
            group.member("a1", "group-replicas=2", "group-zone=a"),
            group.member("a2", "group-zone=a"),
            group.member("b1", "group-zone=b"));
    List<BlockKey> keys = keys("block", 40, 10_000);
    GroupNode client = group.client("group-zone=b");

    client.read(keys);

    group.eventually(
        () ->
            members.forEach(
                member -> assertThat(member.cachedAmong(keys)).isEqualTo(member.ownedAmong(keys))));
    assertThat(members.getLast().cachedAmong(keys))
        .as("the only member of its zone")
        .isEqualTo(keys);
    assertThat(members.getLast().metrics.total(Metric.GROUP_SERVED_BYTES)).isEqualTo(400_000);
    assertThat(group.store.bytes).hasValue(400_000);
  }

  @TestTemplate
  void aWarmUpFillsEveryReplicaWithOneDownload() {
    List<GroupNode> members = List.of(group.member("a", "group-replicas=2"), group.member("b"));
    var target = group.client().warmupTarget();

    target.warm(KEY, null, "");

    assertThat(members).allMatch(member -> member.cache.disk().contains(KEY));
    assertThat(group.store.bytes).hasValue(KEY.lengthBytes());
    members.getLast().cache.warmupTarget().evict(KEY);
    assertThat(target.check(KEY, null))
        .isEqualTo(
            Map.of("a", WarmupTarget.BlockStatus.CACHED, "b", WarmupTarget.BlockStatus.ABSENT));
  }

  @TestTemplate
  void aHotBlockIsSpreadWithoutMoreDownloads() {
    List<GroupNode> members = Stream.of("a", "b", "c").map(id -> group.member(id)).toList();
    BlockKey weights = BlockKey.of("weights", 4 << 20);
    GroupClient client = group.client().client;
    MemorySegment into = MemorySegment.ofArray(new byte[4 << 20]);

    group.await(
        () -> {
          IntStream.range(0, 30)
              .forEach(_ -> client.read(weights, 0, into, Retention.Plain.READ, new NoStore()));
          return members.stream()
              .allMatch(member -> member.metrics.total(Metric.GROUP_SERVED_BYTES) > 0);
        });

    assertThat(into.mismatch(MemorySegment.ofArray(CountingOrigin.contentOf(weights))))
        .isEqualTo(-1);
    assertThat(group.store.bytes).hasValue(4 << 20);
  }

  private static final class NoStore implements Peers.LocalCache {
    @Override
    public void download(BlockKey key, int offset, MemorySegment into) {
      throw new AssertionError("the client went to the object store");
    }

    @Override
    public Buffer tryAcquireBuffer(int lengthBytes) {
      return null;
    }

    @Override
    public long bufferBytes() {
      return 0;
    }
  }

  @TestTemplate
  void aBlockWhoseOwnerIsOnTheSameNodeIsNotStoredTwice() {
    group.member("here", "group-node=n1");
    GroupNode far = group.member("there", "group-node=n2");
    GroupNode mount = group.start("", List.of(Machine.scratch("mount")), false, "group-node=n1");
    List<BlockKey> keys = keys("block", 30, 10_000);

    mount.read(keys);
    mount.cache.close();

    assertThat(mount.cachedAmong(keys))
        .isEqualTo(far.ownedAmong(keys))
        .isNotEmpty()
        .hasSizeLessThan(30);
  }

  @TestTemplate
  void writtenBlocksGoToTheirOwnersAndDeletedOnesLeaveThem() {
    List<GroupNode> members =
        List.of(group.member("a", "group-replicas=2"), group.member("b"), group.member("c"));
    GroupNode writer = group.client("fill-group-cache");
    List<BlockKey> keys = keys("block", 20, 10_000);

    keys.forEach(
        key ->
            writer.cache.written(
                key,
                MemorySegment.ofArray(CountingOrigin.contentOf(key)),
                Retention.Plain.WRITTEN));

    group.eventually(
        () ->
            members.forEach(
                member -> assertThat(member.cachedAmong(keys)).isEqualTo(member.ownedAmong(keys))));
    group.client().read(keys);
    assertThat(group.store.bytes).hasValue(0);

    keys.forEach(writer.cache::drop);
    assertThat(members).allMatch(member -> member.cachedAmong(keys).isEmpty());
  }
}
