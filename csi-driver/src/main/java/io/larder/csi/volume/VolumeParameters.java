package io.larder.csi.volume;

import static java.util.Objects.requireNonNullElse;

import io.larder.backend.volume.format.VolumeTree;
import io.larder.base.LarderException;
import io.larder.config.GroupSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Profile;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.config.Spelling;
import io.larder.crds.PersistentVolumes;
import io.larder.csi.v1.VolumeCapability;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * Says which directory of which FileSystem a volume publishes, and how it is mounted. These are a
 * StorageClass's {@code parameters}, which become the {@code volumeAttributes} of its
 * PersistentVolumes.
 *
 * @param given all parameters except those that Kubernetes adds
 */
public record VolumeParameters(String namespace, String fileSystem, Map<String, String> given) {
  private static final String PATH_PATTERN = "pathPattern";

  private static final List<String> COMMON_KEYS =
      Stream.concat(
              Stream.of(
                  PersistentVolumes.FILE_SYSTEM,
                  PersistentVolumes.PATH,
                  PersistentVolumes.DATASET,
                  PersistentVolumes.CACHE_GROUP,
                  PersistentVolumes.CACHE_GROUP_BY_ZONE,
                  "profile"),
              MountPodOptions.KEYS.stream())
          .toList();
  private static final String NAME = "[a-z0-9][a-z0-9.-]*";
  private static final Pattern REFERENCE = Pattern.compile("(?:([a-z0-9-]+)/)?(" + NAME + ")");

  /** The options that {@code mountOptions} may not set, each with advice for the error message. */
  private static final Map<Option<?>, String> SET_ELSEWHERE =
      Map.of(
          Settings.SUBDIR,
          "set the parameter 'path'",
          SealedSettings.SEALED,
          "set the parameter 'dataset'",
          GroupSettings.NAME,
          "set the parameter 'cacheGroup'",
          Settings.CACHE_DIR,
          "set the parameter 'cacheHostPaths' or 'cacheDisk', or the chart's value"
              + " node.cacheDir",
          Settings.FUSE,
          "a mount pod always has the direct front end",
          GroupSettings.NODE,
          "a mount pod is given its node's name");

  /**
   * A directory that the provisioner created for one volume.
   *
   * @param names the components of its path from the root of the file system
   */
  public record ClaimDirectory(List<String> names, long inode) {}

  /**
   * Parses a StorageClass's parameters.
   *
   * @param userNamespace the namespace of the claim, which is assumed if {@code fileSystem} names
   *     none; it may be empty
   */
  public static VolumeParameters ofClass(Map<String, String> parameters, String userNamespace) {
    VolumeParameters volume = parse(parameters, userNamespace, PATH_PATTERN);
    if (volume.dataset().isPresent() && volume.given.containsKey(PATH_PATTERN)) {
      throw LarderException.invalid(
          "claims of a Dataset have no directories of their own, so 'dataset' takes no"
              + " 'pathPattern'");
    } else if (volume.path().isPresent() && volume.given.containsKey(PATH_PATTERN)) {
      throw LarderException.invalid(
          "set either 'path', which all claims share, or 'pathPattern', which gives each its own"
              + " directory");
    }
    return volume;
  }

  /** Parses a PersistentVolume's attributes. */
  public static VolumeParameters ofVolume(Map<String, String> attributes, String userNamespace) {
    VolumeParameters volume =
        parse(attributes, userNamespace, PersistentVolumes.DIRECTORY, PersistentVolumes.INODE);
    if (volume.given.containsKey(PersistentVolumes.DIRECTORY)
        && (volume.path().isPresent()
            || !volume.text(PersistentVolumes.INODE).matches("[0-9]{1,18}"))) {
      throw LarderException.invalid(
          "the attribute 'directory' is the provisioner's own; a static volume has 'path'");
    }
    return volume;
  }

  private static VolumeParameters parse(
      Map<String, String> all, String userNamespace, String... moreKeys) {
    List<String> keys = Stream.concat(COMMON_KEYS.stream(), Stream.of(moreKeys)).toList();
    var given = new TreeMap<>(all);
    given.keySet().removeIf(key -> key.contains("/")); // Kubernetes adds keys of its own.
    for (String key : given.keySet()) {
      if (!keys.contains(key)) {
        throw LarderException.invalid(
            "there is no parameter '" + key + "'" + Spelling.suggest(key, keys).orElse(""));
      }
    }
    Matcher reference =
        REFERENCE.matcher(given.getOrDefault(PersistentVolumes.FILE_SYSTEM, "").strip());
    if (!reference.matches() || (reference.group(1) == null && userNamespace.isEmpty())) {
      throw LarderException.invalid(
          "the parameter 'fileSystem' must name a FileSystem, as in NAMESPACE/NAME");
    }
    return new VolumeParameters(
        requireNonNullElse(reference.group(1), userNamespace), reference.group(2), given);
  }

  private String text(String key) {
    return given.getOrDefault(key, "").strip();
  }

  /** Splits a path into its components, and refuses one that could lead out of the file system. */
  public static List<String> splitPath(String path) {
    List<String> names =
        Arrays.stream(path.split("/", -1))
            .filter(name -> !name.isEmpty() && !name.equals("."))
            .toList();
    if (names.contains("..") || path.contains("\0")) {
      throw LarderException.invalid("the path '" + path + "' may not hold .. or a NUL");
    }
    return names;
  }

  /** The Dataset that the volume publishes. It is in the FileSystem's namespace. */
  public Optional<String> dataset() {
    Optional<String> name =
        Optional.ofNullable(given.get(PersistentVolumes.DATASET)).map(String::strip);
    if (name.filter(text -> !text.matches(NAME)).isPresent()) {
      throw LarderException.invalid(
          "the parameter 'dataset' must be the name of a Dataset in the FileSystem's namespace");
    }
    return name;
  }

  /**
   * The existing directory that the volume publishes, if the parameter {@code path} names one. With
   * a {@link #dataset} it is a directory of that Dataset, and by default its top.
   */
  public Optional<String> path() {
    String path = given.get(PersistentVolumes.PATH);
    if (path != null && path.isBlank()) {
      throw LarderException.invalid("the parameter 'path' is empty; the whole volume is /");
    } else if (path != null && splitPath(path).indexOf(VolumeTree.SNAPSHOTS) == 0) {
      throw LarderException.invalid(
          "the parameter 'path' leads into /"
              + VolumeTree.SNAPSHOTS
              + "; to read a snapshot, restore it to a new claim");
    }
    return Optional.ofNullable(path)
        .or(() -> dataset().map(_ -> "/"))
        .map(text -> "/" + String.join("/", splitPath(text)));
  }

  /** The path of the directory that an existing volume shows. */
  public String top() {
    return claimDirectory()
        .map(directory -> "/" + String.join("/", directory.names()))
        .or(this::path)
        .orElse("/");
  }

  public DirectoryTemplate pathPattern() {
    return given.containsKey(PATH_PATTERN)
        ? new DirectoryTemplate(text(PATH_PATTERN))
        : DirectoryTemplate.DEFAULT;
  }

  public Optional<ClaimDirectory> claimDirectory() {
    return Optional.ofNullable(given.get(PersistentVolumes.DIRECTORY))
        .map(
            directory ->
                new ClaimDirectory(
                    splitPath(directory), Long.parseLong(text(PersistentVolumes.INODE))));
  }

  public MountPodOptions mountPod() {
    return MountPodOptions.parse(given);
  }

  /** Parses {@code cacheGroupByZone}, such as {@code us-east-1a=east-a, us-east-1b=east-b}. */
  private Map<String, String> groupsByZone() {
    var groups = new HashMap<String, String>();
    for (String item : text(PersistentVolumes.CACHE_GROUP_BY_ZONE).split("[,\\n]", -1)) {
      String[] parts = item.strip().split("\\s*[=:]\\s*", -1);
      if (!item.isBlank()
          && (parts.length != 2
              || parts[0].isEmpty()
              || parts[1].isEmpty()
              || groups.put(parts[0], parts[1]) != null)) {
        throw LarderException.invalid(
            "the parameter 'cacheGroupByZone' must name each zone once, as in ZONE=GROUP,"
                + " ZONE=GROUP");
      }
    }
    return groups;
  }

  /**
   * Every cache group that a node may choose for this volume. They are in the FileSystem's
   * namespace.
   */
  public List<String> cacheGroups() {
    return Stream.concat(
            Stream.of(text(PersistentVolumes.CACHE_GROUP)), groupsByZone().values().stream())
        .filter(name -> !name.isEmpty())
        .distinct()
        .toList();
  }

  /**
   * Builds the attributes of a new volume of this class. {@code claimDirectory} is empty if the
   * class has a {@code path}.
   */
  public Map<String, String> attributes(Optional<ClaimDirectory> claimDirectory) {
    var attributes = new HashMap<>(given);
    attributes.remove(PATH_PATTERN);
    attributes.put(PersistentVolumes.FILE_SYSTEM, namespace + "/" + fileSystem);
    path().ifPresent(path -> attributes.put(PersistentVolumes.PATH, path));
    claimDirectory.ifPresent(
        directory -> {
          attributes.put(PersistentVolumes.DIRECTORY, "/" + String.join("/", directory.names()));
          attributes.put(PersistentVolumes.INODE, Long.toString(directory.inode()));
        });
    return attributes;
  }

  /**
   * Validates a claim's capability, and returns the options for its mount. Volumes with claim
   * directories all mount the root of the file system, so that they can share one mount.
   *
   * @param zone the zone of the node, which chooses the cache group; it may be empty
   */
  public Options mountOptions(VolumeCapability capability, boolean readOnly, String zone) {
    whyUnsupported(capability)
        .ifPresent(
            reason -> {
              throw LarderException.unsupported(reason);
            });
    Options options =
        Options.parseMountOptions(
            Settings.MOUNT, MountFlags.othersIn(capability.getMount().getMountFlagsList()));
    SET_ELSEWHERE.forEach(
        (option, advice) -> {
          if (options.has(option)) {
            throw LarderException.invalid(
                "mountOptions may not set " + option.name() + "; " + advice);
          }
        });
    for (Option<?> option : GroupSettings.MEMBER_ONLY) {
      if (options.has(option)) {
        throw LarderException.invalid(
            "mountOptions may not set " + option.name() + "; a mount pod serves no peers");
      }
    }
    String group = groupsByZone().getOrDefault(zone, text(PersistentVolumes.CACHE_GROUP));
    Options result =
        options
            .with(Settings.SUBDIR, path().orElse("/"))
            .with(GroupSettings.NAME, group)
            .with(GroupSettings.NO_SHARING, "true");
    if (!group.isEmpty() && !zone.isEmpty()) {
      result = Options.NONE.with(GroupSettings.ZONE, zone).overriddenBy(result);
    } else if (group.isEmpty() && !cacheGroups().isEmpty()) {
      result = result.with(GroupSettings.FILL, "false"); // This zone has no group.
    }
    if (given.containsKey("profile")) {
      result = Options.NONE.with(Profile.OPTION, text("profile")).overriddenBy(result);
    }
    result = mountPod().applyTo(result);
    Settings.checkMount(result);
    return onlyReads(capability) || readOnly || dataset().isPresent()
        ? result.with(Settings.READ_ONLY, "true")
        : Options.NONE.with(Settings.CREATE_SUBDIR, "true").overriddenBy(result);
  }

  public static boolean onlyReads(VolumeCapability capability) {
    VolumeCapability.AccessMode.Mode mode = capability.getAccessMode().getMode();
    return mode == VolumeCapability.AccessMode.Mode.MULTI_NODE_READER_ONLY
        || mode == VolumeCapability.AccessMode.Mode.SINGLE_NODE_READER_ONLY;
  }

  /** Why the driver cannot provide this capability, or empty if it can. */
  public static Optional<String> whyUnsupported(VolumeCapability capability) {
    return capability.hasMount()
        ? Optional.empty()
        : Optional.of("only volumeMode Filesystem is supported");
  }
}
