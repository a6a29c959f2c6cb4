package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.vfs.model.RenameMode.REPLACE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowableOfType;

import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.handover.claims.ExceededQuota;
import io.larder.vfs.model.Allocation;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import redis.clients.jedis.Protocol.Command;

/** The volume's counters and limits, directory statistics, and quotas. */
class AccountScriptsTest {
  @AutoClose private final ScriptVolume volume = new ScriptVolume(0);

  private long limited(long parent, String name, long maxBytes, long maxInodes) {
    long directory = volume.directory(parent, name);
    volume.tree.setQuota(directory, new Quota(maxBytes, maxInodes, 0, 0));
    return directory;
  }

  @Test
  void aFileCountsOnceForTheVolumeAndOnceForEachLinkInADirectory() {
    long directory = volume.directory(ROOT, "directory");
    long file = volume.file(ROOT, "a");
    volume.link(file, directory, "b");
    volume.link(file, directory, "c");

    volume.write(file, 0, 4097);

    assertThat(volume.metadata.totals()).isEqualTo(new MetaReader.Totals(3 * 4096, 2));
    assertThat(volume.statistics(ROOT)).isEqualTo(new SpaceUsage(4097, 3 * 4096, 2));
    assertThat(volume.statistics(directory)).isEqualTo(new SpaceUsage(2 * 4097, 4 * 4096, 2));
  }

  @Test
  void aFullVolumeRefusesOnlyGrowth() {
    volume.limit(3 * 4096, 2);
    long file = volume.file(ROOT, "a");
    volume.file(ROOT, "b");
    volume.assertRefused(Reason.NO_SPACE, () -> volume.file(ROOT, "c"));
    volume.write(file, 0, 8192);
    volume.assertRefused(Reason.NO_SPACE, () -> volume.write(file, 8192, 1));
    volume.assertRefused(Reason.NO_SPACE, () -> volume.truncate(file, 8193));
    volume.assertRefused(
        Reason.NO_SPACE,
        () -> volume.data.allocate(null, file, new Allocation(0, 8193, false, false)));
    volume.assertRefused(Reason.NO_SPACE, () -> volume.data.copy(null, file, 0, file, 8192, 1));

    volume.limit(1, 1);
    volume.write(file, 0, 8192);
    volume.truncate(file, 1);
    assertThat(volume.metadata.totals()).isEqualTo(new MetaReader.Totals(2 * 4096, 2));
  }

  @Test
  void everyQuotaAboveAFileLimitsIt() {
    long outer = limited(ROOT, "outer", 4 * 4096, 0);
    long inner = limited(outer, "inner", 0, 1);
    long file = volume.file(inner, "file");

    volume.assertRefused(Reason.QUOTA_EXCEEDED, () -> volume.file(inner, "second"));
    volume.assertRefused(Reason.QUOTA_EXCEEDED, () -> volume.link(file, inner, "second"));
    volume.write(file, 0, 3 * 4096);
    volume.assertRefused(Reason.QUOTA_EXCEEDED, () -> volume.write(file, 3 * 4096, 1));
    volume.rename(inner, "file", outer, "file", REPLACE);

    assertThat(volume.metadata.quotasOver(inner))
        .containsExactly(new Quota(0, 1, 0, 0), new Quota(4 * 4096, 0, 4 * 4096, 2));
  }

  private static ExceededQuota quotaOf(ThrowingCallable call) {
    return ExceededQuota.of(catchThrowableOfType(LarderException.class, call)).orElseThrow();
  }

  @Test
  void aRefusalSaysWhichLimitWasReached() {
    long outer = limited(ROOT, "outer", 1L << 50, 0);
    long inner = limited(outer, "inner", 0, 1);
    long file = volume.file(inner, "file");

    assertThat(quotaOf(() -> volume.file(inner, "second")))
        .isEqualTo(new ExceededQuota(ExceededQuota.Scope.DIRECTORY, inner, 1, true));
    assertThat(quotaOf(() -> volume.truncate(file, 1L << 50)))
        .isEqualTo(new ExceededQuota(ExceededQuota.Scope.DIRECTORY, outer, 1L << 50, false));
    volume.limit(4 * 4096, 3);
    assertThat(quotaOf(() -> volume.file(ROOT, "third")))
        .isEqualTo(new ExceededQuota(ExceededQuota.Scope.VOLUME, 0, 3, true));
    assertThat(quotaOf(() -> volume.write(file, 8192, 1)))
        .isEqualTo(new ExceededQuota(ExceededQuota.Scope.VOLUME, 0, 4 * 4096, false));
  }

  @Test
  void aDirectoryTakesAllBeneathItFromOneQuotaToAnother() {
    long from = limited(ROOT, "from", 0, 10);
    long small = limited(ROOT, "small", 0, 2);
    long large = limited(ROOT, "large", 0, 3);
    long moved = volume.directory(from, "moved");
    volume.write(volume.file(volume.directory(moved, "deep"), "file"), 0, 5000);

    volume.assertRefused(
        Reason.QUOTA_EXCEEDED, () -> volume.rename(from, "moved", small, "moved", REPLACE));
    volume.rename(from, "moved", large, "moved", REPLACE);

    assertThat(volume.metadata.quota(from)).contains(new Quota(0, 10, 0, 0));
    assertThat(volume.metadata.quota(large)).contains(new Quota(0, 3, 4 * 4096, 3));
  }

  @Test
  void aQuotaKeepsItsUsageWhenItsLimitsChangeAndGoesWithItsDirectory() {
    long directory = limited(ROOT, "directory", 0, 1);
    volume.file(directory, "file");
    volume.tree.setQuota(directory, new Quota(0, 5, 0, 0));
    assertThat(volume.metadata.quota(directory)).contains(new Quota(0, 5, 4096, 1));

    volume.tree.removeQuota(limited(ROOT, "other", 1, 1));
    volume.unlink(directory, "file");
    volume.rmdir(ROOT, "directory");

    assertThat(volume.keys())
        .doesNotContainKeys(
            RedisKeys.QUOTA_LIMITS, RedisKeys.QUOTA_USED_SPACE, RedisKeys.QUOTA_USED_INODES);
  }

  @Test
  void missingStatisticsAreRecountedAndNotTakenForZero() {
    long directory = volume.directory(ROOT, "directory");
    volume.write(volume.file(directory, "old"), 0, 5000);
    RedisKeys.DIRECTORY_STATISTICS.forEach(key -> volume.redis.call(Command.HDEL, key, directory));

    volume.file(directory, "new");

    assertThat(volume.statistics(directory)).isEqualTo(new SpaceUsage(5000, 3 * 4096, 2));
  }
}
