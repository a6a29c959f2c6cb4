package io.larder.cli.warmup;

import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Access;
import io.larder.config.BucketSettings;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.group.GroupClient;
import io.larder.group.GroupWarmupTarget;
import io.larder.group.membership.AccessStats;
import io.larder.vfs.PathWalk;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.Hotspots;
import io.larder.warmup.Warmup;
import io.larder.warmup.WarmupContext;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupSpec;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs the warm-up of a cache group from a process that has no mount, such as the pod of a
 * WarmupJob.
 */
final class GroupWarmup {
  private static final Logger LOG = LoggerFactory.getLogger(GroupWarmup.class);

  private static final Duration RETRY_PAUSE = Duration.ofSeconds(5);

  /**
   * How long to wait for the members after an outage. They rejoin an emptied Redis one by one, and
   * the data would not fit in the first of them alone.
   */
  private static final Duration REJOIN_DELAY = Duration.ofSeconds(5);

  /**
   * The flags that apply only to a warm-up without a mount.
   *
   * @param group the group to fill
   * @param subdir the directory that the paths are relative to
   * @param sourceGroup the group to copy the blocks from; empty for the object store
   * @param progressId the id under which to publish the progress; empty to publish none
   */
  record Parameters(String group, String subdir, String sourceGroup, String progressId) {}

  private final Access access;
  private final Parameters parameters;
  private final WarmupFlags flags;
  private final Optional<TenantFlags.Limits> tenant;
  private WarmupProgress last = WarmupProgress.NONE;
  private boolean hasSeenOutage;

  GroupWarmup(
      Access access,
      Parameters parameters,
      WarmupFlags flags,
      Optional<TenantFlags.Limits> tenant) {
    this.tenant = tenant;
    this.access = access;
    this.parameters = parameters;
    this.flags = flags;
  }

  /**
   * Runs the warm-up, and restarts it after an outage. It gives up once outages have prevented any
   * progress for {@code outageTimeout}.
   */
  void run(WarmupSpec spec, Duration outageTimeout) {
    long furthestBytes = -1;
    long stuckSinceNanos = 0;
    while (true) {
      try {
        attempt(spec);
        return;
      } catch (LarderException e) {
        if (last.bytesDone() > furthestBytes) {
          furthestBytes = last.bytesDone();
          stuckSinceNanos = System.nanoTime();
        }
        if (!e.reason().isOutage()
            || Duration.ofNanos(System.nanoTime() - stuckSinceNanos).compareTo(outageTimeout)
                >= 0) {
          throw e;
        }
        LOG.warn("trying again: {}", e.getMessage());
        hasSeenOutage = true;
      }
      Environment.SYSTEM.sleep(RETRY_PAUSE);
    }
  }

  private void attempt(WarmupSpec spec) {
    last =
        WarmupProgress.of(
            WarmupProgress.Phase.PLANNING, last.files(), last.bytesTotal(), last.bytesDone());
    // Turn off the caching of a bucket's listings, so that the last pass verifies what the bucket
    // holds now.
    try (Backend backend =
        Backend.open(
            Environment.SYSTEM, access, Options.NONE.with(BucketSettings.LIST_CACHE, "0"))) {
      try {
        warm(backend, spec);
      } catch (LarderException e) {
        // A warm-up that has started publishes its own failure, so only an earlier one is published
        // here.
        if (!last.isOver() && e.reason() != Reason.METADATA_UNAVAILABLE) {
          publish(backend, last.withFailure(e));
        }
        throw e;
      }
    }
  }

  private void warm(Backend backend, WarmupSpec given) {
    try (GroupClient client = clientOf(backend, parameters.group());
        GroupClient sourceClient =
            parameters.sourceGroup().isEmpty()
                ? null
                : clientOf(backend, parameters.sourceGroup())) {
      Environment.SYSTEM.sleep(hasSeenOutage ? REJOIN_DELAY : Duration.ZERO);
      if (access.isBucket()) {
        backend.checkStore();
      }
      WarmupSpec spec = resolveSpec(backend, given);
      MetadataReader whole = backend.metadataReader();
      MetadataReader metadata = tenant.map(limits -> limits.readable().viewOf(whole)).orElse(whole);
      var warmup =
          new Warmup(
              Environment.SYSTEM,
              metadata,
              PathWalk.directory(metadata, parameters.subdir()),
              spec,
              new WarmupContext(
                  new GroupWarmupTarget(Environment.SYSTEM, client, null),
                  backend.coordinator().warmupQueue(parameters.group()),
                  sourceClient == null
                      ? null
                      : new WarmupContext.SourceGroup(
                          parameters.sourceGroup(),
                          new GroupWarmupTarget(Environment.SYSTEM, sourceClient, null))),
              tenant.map(TenantFlags.Limits::quota).orElse(null));
      warmup.start();
      new ProgressDisplay(spec).follow(warmup::progress, progress -> publish(backend, progress));
    }
  }

  private static GroupClient clientOf(Backend backend, String group) {
    Options options = Options.NONE.with(GroupSettings.NAME, group);
    var client =
        new GroupClient(Environment.SYSTEM, backend.registry(group), "", options, new Metrics());
    if (client.activeMemberCount() == 0) {
      client.close();
      throw client.noMembersError();
    }
    return client;
  }

  /**
   * Adds the pin to the spec. If the spec has no paths, the source group's hot spots become its
   * paths.
   */
  private WarmupSpec resolveSpec(Backend backend, WarmupSpec given) {
    return given.paths().isEmpty()
        ? given.withPaths(
            hotPaths(backend), flags.pinRequest("", List.of("hot in " + parameters.sourceGroup())))
        : given.withPaths(given.paths(), flags.pinRequest(parameters.subdir(), given.paths()));
  }

  private List<String> hotPaths(Backend backend) {
    String prefix = ("/" + parameters.subdir() + "/").replaceAll("/+", "/");
    AccessStats stats = backend.registry(parameters.sourceGroup()).accessStats();
    List<String> paths =
        new Hotspots(Environment.SYSTEM)
            .of(backend.metadataReader(), stats, AccessStats.MAX_DIRECTORIES).stream()
                .map(spot -> spot.path() + "/")
                .filter(path -> path.startsWith(prefix))
                .filter(path -> tenant.map(limits -> limits.readable().contains(path)).orElse(true))
                .map(path -> "/" + path.substring(prefix.length()))
                .toList();
    if (paths.isEmpty()) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY,
          "nothing in %s has lately been read through the cache group '%s'"
              .formatted(prefix, parameters.sourceGroup()));
    }
    return paths;
  }

  private void publish(Backend backend, WarmupProgress progress) {
    last = progress;
    if (!parameters.progressId().isEmpty()) {
      new ProgressPublisher(backend, parameters.progressId())
          .publish(
              tenant
                  .filter(_ -> progress.isOver())
                  .map(limits -> progress.withUsage(limits.usage()))
                  .orElse(progress));
    }
  }
}
