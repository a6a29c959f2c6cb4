package io.larder.csi.node;

import io.larder.base.concurrent.Environment;
import io.larder.config.Units;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.volume.BoundClaim;
import io.larder.handover.claims.ExceededQuota;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.LongFunction;

/**
 * Records an event on a claim whose writes fail for a quota, and says what to do. A claim gets one
 * event for each limit in a period, and only a few in all.
 */
final class QuotaEvents {
  private static final Duration PERIOD = Duration.ofMinutes(10);
  private static final int MAX_PER_CLAIM = 5;

  private record Recorded(BoundClaim claim, ExceededQuota quota, long nanos) {}

  private final Environment env;
  private final MountEvents events;
  private final String fileSystem;
  private final LongFunction<Optional<String>> paths;
  private final List<Recorded> recent = new ArrayList<>();

  /** {@code paths} finds a directory by its inode, and may block. */
  QuotaEvents(NodeContext context, MountSpec spec, LongFunction<Optional<String>> paths) {
    this.env = context.env();
    this.events = context.events();
    this.fileSystem = "the FileSystem " + spec.namespace() + "/" + spec.fileSystem();
    this.paths = paths;
  }

  /** Never blocks. */
  synchronized void record(BoundClaim claim, ExceededQuota quota) {
    recent.removeIf(earlier -> env.nanoTime() - earlier.nanos() > PERIOD.toNanos());
    List<ExceededQuota> earlier =
        recent.stream().filter(each -> each.claim().equals(claim)).map(Recorded::quota).toList();
    if (!earlier.contains(quota) && earlier.size() < MAX_PER_CLAIM) {
      recent.add(new Recorded(claim, quota, env.nanoTime()));
      env.start(
          "quota-event",
          () -> events.record(claim, MountEventKind.QUOTA_EXCEEDED, describe(claim, quota)));
    }
  }

  private String describe(BoundClaim claim, ExceededQuota quota) {
    return switch (quota.scope()) {
      case DIRECTORY ->
          "writes fail with EDQUOT (Disk quota exceeded), because "
              + describeDirectory(claim, quota);
      case VOLUME ->
          "writes fail with ENOSPC (No space left on device), because %s has reached its quota of %s. Delete files, which count until they have left the trash, or ask its owner to raise the quota with 'larder quota set %s'"
              .formatted(fileSystem, limitOf(quota), flagOf(quota));
      case METADATA ->
          "writes fail with ENOSPC (No space left on device), because the Redis of %s is full. Delete files, or ask its owner to raise Redis's maxmemory"
              .formatted(fileSystem);
      case null -> "writes fail, because a limit of " + fileSystem + " is reached";
    };
  }

  private String describeDirectory(BoundClaim claim, ExceededQuota quota) {
    if (quota.directoryInode() == claim.directoryInode() && !quota.countsInodes()) {
      return "the claim has reached its size of %s. Delete files, or raise its spec.resources.requests.storage, if its StorageClass has allowVolumeExpansion"
          .formatted(limitOf(quota));
    }
    Optional<String> path = paths.apply(quota.directoryInode());
    return "the directory %s of %s has reached its quota of %s. Delete files in it, or ask the FileSystem's owner to raise the quota with 'larder quota set --path=%s %s'"
        .formatted(
            path.orElse("with inode " + quota.directoryInode()),
            fileSystem,
            limitOf(quota),
            path.orElse("PATH"),
            flagOf(quota));
  }

  private static String limitOf(ExceededQuota quota) {
    return quota.countsInodes()
        ? quota.limit() + " files and directories"
        : Units.formatSize(quota.limit());
  }

  private static String flagOf(ExceededQuota quota) {
    return quota.countsInodes() ? "--inodes=NUMBER" : "--capacity=SIZE";
  }
}
