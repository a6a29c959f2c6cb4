package io.larder.csi.credentials;

import io.larder.config.Access;
import io.larder.crds.FileSystem;
import io.larder.csi.cgroup.LocalMembers;
import java.util.List;
import java.util.Set;

/** What a node plugin needs from the cluster, and could read only with rights to all of it. */
public interface NodeLookups {
  /**
   * Returns a FileSystem's credentials. A failure whose reason {@linkplain
   * io.larder.base.Reason#isOutage is an outage} says nothing about the FileSystem.
   *
   * @param stagesBlocks whether the node may need them after its pods have gone
   */
  Access access(FileSystem fileSystem, boolean stagesBlocks);

  /** Gives up the node's upload permits, but for these FileSystems, each as NAMESPACE/NAME. */
  void retainPermits(Set<String> fileSystems);

  /** Returns a namespace's cache servers on this node. */
  List<LocalMembers.Member> members(String namespace);
}
