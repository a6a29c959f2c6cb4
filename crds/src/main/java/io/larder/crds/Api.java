package io.larder.crds;

import java.util.Map;

/** The names and labels of Larder's objects, which users see and may select on. */
public final class Api {
  public static final String GROUP = "larder.io";
  public static final String VERSION = "v1alpha1";
  public static final String CATEGORY = "larder";
  public static final String DRIVER = "csi.larder.io";

  /**
   * This label marks every object that Larder makes, so that its informers can ignore all others.
   */
  public static final String MANAGED_BY_LABEL = "app.kubernetes.io/managed-by";

  public static final String MANAGER = "larder";
  public static final String MANAGED = MANAGED_BY_LABEL + "=" + MANAGER;

  public static final String COMPONENT_LABEL = "app.kubernetes.io/component";

  /** The label of a mount pod that holds the UID of its FileSystem. */
  public static final String FILE_SYSTEM_LABEL = GROUP + "/file-system-uid";

  /** The value of {@link #COMPONENT_LABEL} on the pods of a group's members. */
  public static final String CACHE_SERVER = "cache-server";

  /** The label of a cache server that holds the name of its group. */
  public static final String CACHE_GROUP_LABEL = GROUP + "/cache-group";

  /** The label of a mount pod that holds the name of its mount. */
  public static final String MOUNT_LABEL = GROUP + "/mount";

  /** The label of a mount pod that says whether its mount is read-only. */
  public static final String READ_ONLY_LABEL = GROUP + "/read-only";

  /** The annotation of a mount pod that names its FileSystem, as NAMESPACE/NAME. */
  public static final String FILE_SYSTEM_ANNOTATION = GROUP + "/file-system";

  /** The annotation of a mount pod that lists its mount's options. */
  public static final String OPTIONS_ANNOTATION = GROUP + "/options";

  /** The annotation of a mount pod that is {@code ok}, or says what is wrong with its mount. */
  public static final String HEALTH_ANNOTATION = GROUP + "/health";

  /** The annotation of a mount pod that lists the claims that it serves, for people to read. */
  public static final String CLAIMS_ANNOTATION = GROUP + "/claims";

  /** A pod that sets this annotation to {@code false} always reads a Dataset through FUSE. */
  public static final String KERNEL_MOUNT_ANNOTATION = GROUP + "/kernel-mount";

  static final String OBSERVED_GENERATION =
      "The generation of the spec that this status describes.";
  static final String SIZE_PATTERN = "^[0-9]{1,9}(\\.[0-9]+)?[MGTP]i?$";
  static final String READY_COLUMN = ".status.conditions[?(@.type==\"Ready\")]";
  static final String AGE_COLUMN = ".metadata.creationTimestamp";

  private Api() {}

  /**
   * Returns the labels for the objects of one component, such as the cache servers of one group.
   *
   * @param ownerLabel the label's key without Larder's prefix, such as {@code cache-group}
   * @param owner that label's value
   */
  public static Map<String, String> labels(String component, String ownerLabel, String owner) {
    return Map.of(
        MANAGED_BY_LABEL,
        MANAGER,
        "app.kubernetes.io/name",
        "larder",
        COMPONENT_LABEL,
        component,
        GROUP + "/" + ownerLabel,
        owner);
  }
}
