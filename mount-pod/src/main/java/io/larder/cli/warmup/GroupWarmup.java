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
import io.larder.group.AccessStats;
import io.larder.group.GroupClient;
import io.larder.group.GroupWarmupTarget;
import io.larder.vfs.PathWalk;
import io.larder.warmup.Hotspots;
import io.larder.warmup.Warmup;
import io.larder.warmup.WarmupContext;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupSpec;
import java.time.Duration;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The warm-up of a cache group by a process that has no mount. */
final class GroupWarmup {
  private static final Logger LOG = LoggerFactory.getLogger(GroupWarmup.class);

  private static final Duration PAUSE = Duration.ofSeconds(5);

  /**
   * Members return to an emptied Redis one by one, and a plan for the first alone would not fit.
   */
  private static final Duration MEMBERS_RETURN_WITHIN = Duration.ofSeconds(5);

  /**
   * Where the blocks go and come from.
   *
   * @param lender the group to take them from; empty for the object store
   * @param progressId under which to report in Redis; empty for no reports
   */
  record Route(String group, String subdir, String lender, String progressId) {}

  private final Access access;
  private final Route route;
  private final WarmupFlags flags;
  private WarmupProgress last = WarmupProgress.NONE;
  private boolean hasMetOutage;

  GroupWarmup(Access access, Route route, WarmupFlags flags) {
    this.access = access;
    this.route = route;
    this.flags = flags;
  }

  /** Starts again after an outage, until one has kept it from getting further for this long. */
  void run(WarmupSpec order, Duration outageTimeout) {
    long furthestBytes = -1;
    long stuckSinceNanos = 0;
    while (true) {
      try {
        attempt(order);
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
        hasMetOutage = true;
      }
      Environment.SYSTEM.sleep(PAUSE);
    }
  }

  private void attempt(WarmupSpec order) {
    last =
        WarmupProgress.of(
            WarmupProgress.Phase.PLANNING, last.files(), last.bytesTotal(), last.bytesDone());
    // Each walk lists a bucket anew, so that the last one checks what is there now.
    try (Backend backend =
        Backend.open(
            Environment.SYSTEM, access, Options.NONE.with(BucketSettings.LIST_CACHE, "0"))) {
      try {
        warm(backend, order);
      } catch (LarderException e) {
        // A warm-up that began has reported its own end.
        if (!last.isOver() && e.reason() != Reason.METADATA_UNAVAILABLE) {
          post(backend, last.failedBy(e));
        }
        throw e;
      }
    }
  }

  private void warm(Backend backend, WarmupSpec given) {
    try (GroupClient client = clientOf(backend, route.group());
        GroupClient other = route.lender().isEmpty() ? null : clientOf(backend, route.lender())) {
      Environment.SYSTEM.sleep(hasMetOutage ? MEMBERS_RETURN_WITHIN : Duration.ZERO);
      if (access.isBucket()) {
        backend.checkStore();
      }
      WarmupSpec order = completed(backend, given);
      var warmup =
          new Warmup(
              Environment.SYSTEM,
              backend.source(),
              PathWalk.directory(backend.source(), route.subdir()),
              order,
              new WarmupContext(
                  new GroupWarmupTarget(Environment.SYSTEM, client, null),
                  backend.coordinator().warmupQueue(route.group()),
                  other == null
                      ? null
                      : new WarmupContext.Lender(
                          route.lender(), new GroupWarmupTarget(Environment.SYSTEM, other, null))));
      warmup.start();
      new ProgressDisplay(order).follow(warmup::progress, progress -> post(backend, progress));
    }
  }

  private static GroupClient clientOf(Backend backend, String group) {
    Options options = Options.NONE.with(GroupSettings.NAME, group);
    var client =
        new GroupClient(Environment.SYSTEM, backend.registry(group), "", options, new Metrics());
    if (client.memberCount() == 0) {
      client.close();
      throw client.noMembers();
    }
    return client;
  }

  /** With its pin, and with the lender's hot spots if it has no paths. */
  private WarmupSpec completed(Backend backend, WarmupSpec given) {
    return given.paths().isEmpty()
        ? given.withPaths(hotPaths(backend), flags.hold("", List.of("hot in " + route.lender())))
        : given.withPaths(given.paths(), flags.hold(route.subdir(), given.paths()));
  }

  private List<String> hotPaths(Backend backend) {
    String top = ("/" + route.subdir() + "/").replaceAll("/+", "/");
    AccessStats heat = backend.registry(route.lender()).heat();
    List<String> paths =
        new Hotspots(Environment.SYSTEM)
            .of(backend.source(), heat, AccessStats.MAX_DIRECTORIES).stream()
                .map(spot -> spot.path() + "/")
                .filter(path -> path.startsWith(top))
                .map(path -> "/" + path.substring(top.length()))
                .toList();
    if (paths.isEmpty()) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY,
          "nothing in %s has lately been read through the cache group '%s'"
              .formatted(top, route.lender()));
    }
    return paths;
  }

  private void post(Backend backend, WarmupProgress progress) {
    last = progress;
    if (route.progressId().isEmpty()) {
      return;
    }
    try {
      backend.progressStore(route.progressId()).publish(progress);
    } catch (LarderException e) {
      LOG.warn("cannot report progress: {}", e.getMessage());
    }
  }
}
