package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.FileSystem;
import io.larder.crds.Permissions;
import io.larder.crds.WarmupJob;
import io.larder.warmup.Glob;
import java.util.Optional;

/** Checks a tenant's WarmupJob against what the owner of its FileSystem grants now. */
record TenantGrants(WarmupJob warmup, FileSystem fileSystem) {
  Permissions permissions() {
    return fileSystem.permissionsOf(warmup.getMetadata().getNamespace());
  }

  /**
   * Checks the settings of a warm-up. The default priority is lowered to the limit and not refused,
   * and so is that of a repair, whose pin should not end because the limit has changed.
   */
  void checkSettings(boolean isRepair) {
    WarmupJob.Spec spec = warmup.getSpec();
    permissions().checkUse();
    int maxPriority = permissions().maxPriority().orElse(Integer.MAX_VALUE);
    if (!isRepair && spec.priority() != 0 && spec.priority() > maxPriority) {
      throw refusal("use the priority " + spec.priority() + "; its maxPriority is " + maxPriority);
    } else if (WarmupState.pinOf(spec).isPresent()
        && permissions().maxPinnedBytes().orElse(1) == 0) {
      throw refusal("pin data; its maxPinnedSize is 0");
    } else if (!isRepair
        && spec.pod() != null
        && spec.pod().env() != null
        && !spec.pod().env().isEmpty()) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "pod.env cannot be set for a group of another namespace, because the pod that warms it"
              + " has that namespace's Secret");
    }
  }

  private LarderException refusal(String action) {
    ObjectMeta owner = fileSystem.getMetadata();
    return new LarderException(
        Reason.NOT_PERMITTED,
        "the grants of the FileSystem %s/%s do not let the namespace '%s' %s"
            .formatted(
                owner.getNamespace(),
                owner.getName(),
                warmup.getMetadata().getNamespace(),
                action));
  }

  /**
   * Refuses what is plainly not granted, before a Job is made for it. The Job checks every path
   * again, and with them the globs, the links and the list.
   */
  void checkPaths(String subdir) {
    WarmupJob.Spec spec = warmup.getSpec();
    if (spec.claim() != null) {
      permissions().checkRead(subdir);
    } else {
      WarmupJobModel.pathsOf(spec).stream()
          .filter(path -> Glob.literalLength(path) == path.length() && !path.contains(".."))
          .forEach(permissions()::checkRead);
    }
  }

  /** Returns the refusal, if something that the WarmupJob is using is no longer granted. */
  Optional<LarderException> withdrawalOf(WarmupJob.GrantUsage usage) {
    try {
      permissions().checkUse();
      usage.paths().forEach(permissions()::checkRead);
      Optional.ofNullable(usage.dataset()).ifPresent(permissions()::checkDataset);
      return Optional.empty();
    } catch (LarderException e) {
      return Optional.of(e);
    }
  }
}
