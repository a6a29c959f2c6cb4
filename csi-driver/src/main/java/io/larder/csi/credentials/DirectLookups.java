package io.larder.csi.credentials;

import io.larder.config.Access;
import io.larder.crds.FileSystem;
import io.larder.csi.cgroup.LocalMembers;
import io.larder.csi.volume.ResourceLookup;
import java.util.List;
import java.util.Set;

/**
 * Reads Secrets and pods from the API server. It is for a plugin that runs under the chart of an
 * earlier release, which has no credential service and gives the plugin those rights.
 */
public record DirectLookups(ResourceLookup resources, String nodeName) implements NodeLookups {
  @Override
  public Access access(FileSystem fileSystem, boolean stagesBlocks) {
    return fileSystem.access(resources.client(), resources.installation());
  }

  @Override
  public void retainPermits(Set<String> fileSystems) {}

  @Override
  public List<LocalMembers.Member> members(String namespace) {
    return LocalMembers.list(resources.client(), nodeName, namespace);
  }
}
