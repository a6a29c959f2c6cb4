package io.larder.csi.volume;

import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.config.CacheSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.crds.Permissions;
import java.util.Optional;
import java.util.function.Consumer;

/**
 * Fails a CSI call that asks for more than a FileSystem's owner has granted to a namespace.
 *
 * @param namespace that of the claim or the pod. An empty one is not checked: Kubernetes always
 *     supplies one, so only a caller with direct access to the driver's socket can omit it.
 */
public record GrantCheck(FileSystem fileSystem, String namespace) {
  public void requireUse() {
    check(Permissions::checkUse);
  }

  /** Checks a volume that exists, or whose class has a {@code path} or a {@code dataset}. */
  public void requireMount(VolumeParameters volume, boolean writes) {
    Optional<String> dataset = volume.dataset();
    if (dataset.isPresent()) {
      check(permissions -> permissions.checkDataset(dataset.get()));
      return;
    }
    String top = volume.top();
    requireRead(top);
    if (writes) {
      check(
          permissions -> permissions.checkWrite(top),
          ". To read it, give the claim the access mode ReadOnlyMany");
    }
  }

  /**
   * Returns a mount's options without the means to evict others' data, or to pin beyond the
   * namespace's limit. All namespaces that have only grants get the same options, and so go on
   * sharing a mount.
   */
  public Options restrict(VolumeParameters volume, Options options) {
    Permissions permissions = fileSystem.permissionsOf(namespace);
    if (namespace.isEmpty() || permissions.isUnrestricted()) {
      return options;
    }
    Options limited =
        permissions.maxPinnedBytes().isPresent() && options.has(CacheSettings.PIN_WRITTEN)
            ? options.with(CacheSettings.PIN_WRITTEN, "")
            : options;
    // A claim's own directory lies below the top of its mount, which is where .control is.
    return volume.claimDirectory().isPresent()
        ? limited
        : limited.with(Settings.RESTRICT_CONTROL, "true");
  }

  public void requireRead(String path) {
    check(permissions -> permissions.checkRead(path));
  }

  public void requireWrite(String path) {
    check(permissions -> permissions.checkWrite(path));
  }

  private void check(Consumer<Permissions> check) {
    check(check, "");
  }

  private void check(Consumer<Permissions> check, String advice) {
    if (namespace.isEmpty()) {
      return;
    }
    try {
      check.accept(fileSystem.permissionsOf(namespace));
    } catch (LarderException e) {
      throw Status.PERMISSION_DENIED.withDescription(e.getMessage() + advice).asRuntimeException();
    }
  }
}
