package io.larder.csi;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;

/** Finds the resources that a volume names. */
final class Resources {
  private final KubernetesClient client;

  Resources(KubernetesClient client) {
    this.client = client;
  }

  /**
   * The FileSystem, if it may be used from this namespace. It need not be ready: S3 may be down.
   */
  FileSystem fileSystemFor(VolumeParameters volume, String userNamespace) {
    FileSystem found = find(FileSystem.class, volume.namespace(), volume.fileSystem());
    if (!found.allows(userNamespace)) {
      throw Status.PERMISSION_DENIED
          .withDescription(
              "the FileSystem "
                  + volume.namespace()
                  + "/"
                  + volume.fileSystem()
                  + " does not list '"
                  + userNamespace
                  + "' in allowedNamespaces")
          .asRuntimeException();
    }
    return found;
  }

  Access access(String namespace, String fileSystem) {
    return find(FileSystem.class, namespace, fileSystem).access(client);
  }

  /** A misspelt group would work, and be slow for no reason that anybody could see. */
  void checkCacheGroup(VolumeParameters volume) {
    if (!volume.cacheGroup().isEmpty()
        && !find(CacheGroup.class, volume.namespace(), volume.cacheGroup())
            .getSpec()
            .fileSystem()
            .equals(volume.fileSystem())) {
      throw LarderException.invalid(
          "the CacheGroup '"
              + volume.cacheGroup()
              + "' caches another FileSystem than '"
              + volume.fileSystem()
              + "'");
    }
  }

  private <T extends HasMetadata> T find(Class<T> kind, String namespace, String name) {
    T found = client.resources(kind).inNamespace(namespace).withName(name).get();
    if (found == null) {
      throw Status.FAILED_PRECONDITION
          .withDescription("there is no " + kind.getSimpleName() + " " + namespace + "/" + name)
          .asRuntimeException();
    }
    return found;
  }
}
