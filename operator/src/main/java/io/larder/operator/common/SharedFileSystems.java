package io.larder.operator.common;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import java.util.Optional;

/** Tells what other namespaces share with one namespace. */
public record SharedFileSystems(ResourceCaches caches, String namespace) {
  /**
   * Fails unless the namespace may use one of the owner's FileSystems. This comes before any other
   * check, so that a stranger cannot learn which groups and WarmupJobs the owner has.
   */
  public void checkAnyOf(String owner) {
    if (caches
        .all(FileSystem.class)
        .filter(fileSystem -> fileSystem.getMetadata().getNamespace().equals(owner))
        .noneMatch(fileSystem -> fileSystem.permissionsOf(namespace).mayUse())) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "no FileSystem in the namespace '%s' lists '%s' in allowedNamespaces or in its grants"
              .formatted(owner, namespace));
    }
  }

  public Optional<CacheGroup> groupOf(WarmupJob warmup) {
    return caches.find(CacheGroup.class, warmup.groupNamespace(), warmup.groupName());
  }

  public Optional<FileSystem> fileSystemOf(CacheGroup group) {
    return caches.find(
        FileSystem.class, group.getMetadata().getNamespace(), group.getSpec().fileSystem());
  }
}
