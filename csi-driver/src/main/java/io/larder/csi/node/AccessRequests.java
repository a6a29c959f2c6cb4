package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.crds.FileSystem;
import io.larder.csi.credentials.NodeLookups;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Asks for the node's credentials, and gives up each upload permit that the node no longer needs,
 * so that somebody who takes the node over later gains nothing by it.
 */
final class AccessRequests {
  private static final Logger LOG = LoggerFactory.getLogger(AccessRequests.class);

  /** A mount that stages blocks asks every minute, so one that has not for this long has ended. */
  private static final Duration UNUSED_AFTER = Duration.ofMinutes(15);

  private final Environment env;
  private final NodeLookups lookups;
  private final StagedBlocks stagedBlocks;

  /** When a mount that stages blocks last asked for each FileSystem. */
  private final Map<String, Long> askedNanos = new HashMap<>();

  /** The node has no permit but for these FileSystems. It is null while that is not known. */
  private @Nullable Set<String> retained;

  AccessRequests(Environment env, NodeLookups lookups, StagedBlocks stagedBlocks) {
    this.env = env;
    this.lookups = lookups;
    this.stagedBlocks = stagedBlocks;
  }

  Access access(FileSystem fileSystem, boolean stagesBlocks) {
    if (stagesBlocks) {
      noteUse(fileSystem.getMetadata().getNamespace() + "/" + fileSystem.getMetadata().getName());
    }
    return lookups.access(fileSystem, stagesBlocks);
  }

  private synchronized void noteUse(String fileSystem) {
    askedNanos.put(fileSystem, env.nanoTime());
    if (retained != null) {
      retained.add(fileSystem);
    }
  }

  /** Never returns. */
  void keepReleasingPermits() {
    while (true) {
      env.sleep(UNUSED_AFTER);
      try {
        releaseUnused(stagedBlocks.findAll());
      } catch (RuntimeException e) {
        LOG.warn("cannot give up the node's upload permits: {}", LarderException.describe(e));
      }
    }
  }

  /** It holds the lock during its call, which must not take a permit that a new mount just got. */
  private synchronized void releaseUnused(List<StagedBlocks.Cache> staged) {
    askedNanos.values().removeIf(then -> env.nanoTime() - then > UNUSED_AFTER.toNanos());
    var needed = new HashSet<>(askedNanos.keySet());
    staged.forEach(cache -> needed.add(cache.namespace() + "/" + cache.fileSystem()));
    if (!needed.equals(retained)) {
      lookups.retainPermits(needed);
      retained = needed;
    }
  }
}
