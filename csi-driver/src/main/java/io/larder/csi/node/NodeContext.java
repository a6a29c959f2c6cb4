package io.larder.csi.node;

import io.larder.base.concurrent.Environment;
import io.larder.csi.mountpod.MountPods;
import io.larder.csi.volume.ResourceLookup;
import java.util.concurrent.Semaphore;

/**
 * The objects that all mounts of a node share.
 *
 * @param upgradePermit lets only one mount be upgraded at a time
 */
record NodeContext(
    Environment env,
    Mounter mounter,
    NodeSettings node,
    ResourceLookup resources,
    AccessRequests accessRequests,
    MountPods pods,
    MountEvents events,
    NodeDrain drain,
    Readiness readiness,
    Semaphore upgradePermit) {

  StagedBlocks stagedBlocks() {
    return new StagedBlocks(node.installation());
  }
}
