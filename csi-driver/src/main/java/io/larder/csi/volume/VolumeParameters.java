package io.larder.csi.volume;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.config.GroupSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Profile;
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
 * What a volume shows, and how: a StorageClass's {@code parameters}, which become its
 * PersistentVolumes' {@code volumeAttributes}.
 *
 * @param given all of them but Kubernetes's own
 */
public record VolumeParameters(String namespace, String fileSystem, Map<String, String> given) {
  private static final String PATH_PATTERN = "pathPattern";
  private static final String INODE = "inode";
  private static final List<String> OF_BOTH =
      Stream.concat(
              Stream.of(
                  PersistentVolumes.FILE_SYSTEM,
                  PersistentVolumes.PATH,
                  "cacheGroup",
                  "cacheGroupByZone",
                  "profile"),
              MountPodOptions.KEYS.stream())
          .toList();
  private static final Pattern REFERENCE =
      Pattern.compile("(?:([a-z0-9-]+)/)?([a-z0-9][a-z0-9.-]*)");

  /** Where each option that a volume may not choose is set. */
  private static final Map<Option<?>, String> SET_ELSEWHERE =
      Map.of(
          Settings.SUBDIR, "set the parameter 'path'",
          GroupSettings.NAME, "set the parameter 'cacheGroup'",
          Settings.CACHE_DIR,
              "set the parameter 'cacheHostPaths' or 'cacheDisk', or the chart's value"
                  + " node.cacheDir",
          Settings.FUSE, "a mount pod always has the direct front end",
          GroupSettings.NODE, "a mount pod is given its node's name");

  /** A directory that was made for the volume. */
  public record Own(List<String> names, long inode) {}

  /**
   * A {@code fileSystem} with no namespace is in {@code ownNamespace}, that of its user, which may
   * be empty.
   */
  public static VolumeParameters ofClass(Map<String, String> parameters, String ownNamespace) {
    VolumeParameters volume = parse(parameters, ownNamespace, PATH_PATTERN);
    if (volume.path().isPresent() && volume.given.containsKey(PATH_PATTERN)) {
      throw LarderException.invalid(
          "set either 'path', which all claims show, or 'pathPattern', which gives each its own"
              + " directory");
    }
    return volume;
  }

  public static VolumeParameters ofVolume(Map<String, String> attributes, String ownNamespace) {
    VolumeParameters volume = parse(attributes, ownNamespace, PersistentVolumes.DIRECTORY, INODE);
    if (volume.given.containsKey(PersistentVolumes.DIRECTORY)
        && (volume.path().isPresent() || !volume.text(INODE).matches("[0-9]{1,18}"))) {
      throw LarderException.invalid(
          "the attribute 'directory' is the provisioner's own; a static volume has 'path'");
    }
    return volume;
  }

  private static VolumeParameters parse(
      Map<String, String> all, String ownNamespace, String... moreKeys) {
    List<String> keys = Stream.concat(OF_BOTH.stream(), Stream.of(moreKeys)).toList();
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
    if (!reference.matches() || (reference.group(1) == null && ownNamespace.isEmpty())) {
      throw LarderException.invalid(
          "the parameter 'fileSystem' must name a FileSystem, as in NAMESPACE/NAME");
    }
    return new VolumeParameters(
        requireNonNullElse(reference.group(1), ownNamespace), reference.group(2), given);
  }

  private String text(String key) {
    return given.getOrDefault(key, "").strip();
  }

  public static List<String> namesOf(String path) {
    List<String> names =
        Arrays.stream(path.split("/", -1))
            .filter(name -> !name.isEmpty() && !name.equals("."))
            .toList();
    if (names.contains("..") || path.contains("\0")) {
      throw LarderException.invalid("the path '" + path + "' may not hold .. or a NUL");
    }
    return names;
  }

  /** The directory that the volume only shows, if one is named. */
  public Optional<String> path() {
    String path = given.get(PersistentVolumes.PATH);
    if (path != null && path.isBlank()) {
      throw LarderException.invalid("the parameter 'path' is empty; the whole volume is /");
    }
    return Optional.ofNullable(path).map(text -> "/" + String.join("/", namesOf(text)));
  }

  public DirectoryTemplate pathPattern() {
    return given.containsKey(PATH_PATTERN)
        ? new DirectoryTemplate(text(PATH_PATTERN))
        : DirectoryTemplate.DEFAULT;
  }

  public Optional<Own> own() {
    return Optional.ofNullable(given.get(PersistentVolumes.DIRECTORY))
        .map(directory -> new Own(namesOf(directory), Long.parseLong(text(INODE))));
  }

  public MountPodOptions mountPod() {
    return MountPodOptions.parse(given);
  }

  /** As in {@code us-east-1a=east-a, us-east-1b=east-b}. */
  private Map<String, String> groupsByZone() {
    var groups = new HashMap<String, String>();
    for (String item : text("cacheGroupByZone").split("[,\\n]", -1)) {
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

  /** All that a node may choose from. They are in the FileSystem's namespace. */
  public List<String> cacheGroups() {
    return Stream.concat(Stream.of(text("cacheGroup")), groupsByZone().values().stream())
        .filter(name -> !name.isEmpty())
        .distinct()
        .toList();
  }

  /**
   * The attributes of a volume of this class, which is given a directory unless it shows a path.
   */
  public Map<String, String> attributes(Optional<Own> own) {
    var attributes = new HashMap<>(given);
    attributes.remove(PATH_PATTERN);
    attributes.put(PersistentVolumes.FILE_SYSTEM, namespace + "/" + fileSystem);
    path().ifPresent(path -> attributes.put(PersistentVolumes.PATH, path));
    own.ifPresent(
        directory -> {
          attributes.put(PersistentVolumes.DIRECTORY, "/" + String.join("/", directory.names()));
          attributes.put(INODE, Long.toString(directory.inode()));
        });
    return attributes;
  }

  /**
   * Checks what a claim asks for, and gives the options of its mount on a node in this zone, which
   * may be empty. Volumes with directories of their own all mount the top, and so share.
   */
  public Options mountOptions(VolumeCapability capability, boolean readOnly, String zone) {
    refusal(capability)
        .ifPresent(
            sentence -> {
              throw LarderException.unsupported(sentence);
            });
    Options options =
        Options.parseMountOptions(Settings.MOUNT, capability.getMount().getMountFlagsList());
    SET_ELSEWHERE.forEach(
        (option, advice) -> {
          if (options.has(option)) {
            throw LarderException.invalid(
                "mountOptions may not set " + option.name() + "; " + advice);
          }
        });
    for (Option<?> option : GroupSettings.OF_MEMBERS) {
      if (options.has(option)) {
        throw LarderException.invalid(
            "mountOptions may not set " + option.name() + "; a mount pod serves no peers");
      }
    }
    String group = groupsByZone().getOrDefault(zone, text("cacheGroup"));
    Options own =
        options
            .with(Settings.SUBDIR, path().orElse("/"))
            .with(GroupSettings.NAME, group)
            .with(GroupSettings.NO_SHARING, "true");
    if (!group.isEmpty() && !zone.isEmpty()) {
      own = Options.NONE.with(GroupSettings.ZONE, zone).overriddenBy(own);
    } else if (group.isEmpty() && !cacheGroups().isEmpty()) {
      own = own.with(GroupSettings.FILL, "false"); // This zone has no group.
    }
    if (given.containsKey("profile")) {
      own = Options.NONE.with(Profile.OPTION, text("profile")).overriddenBy(own);
    }
    own = mountPod().applyTo(own);
    Settings.checkMount(own);
    VolumeCapability.AccessMode.Mode mode = capability.getAccessMode().getMode();
    boolean onlyReads =
        mode == VolumeCapability.AccessMode.Mode.MULTI_NODE_READER_ONLY
            || mode == VolumeCapability.AccessMode.Mode.SINGLE_NODE_READER_ONLY;
    return onlyReads || readOnly
        ? own.with(Settings.READ_ONLY, "true")
        : Options.NONE.with(Settings.CREATE_SUBDIR, "true").overriddenBy(own);
  }

  public static Optional<String> refusal(VolumeCapability capability) {
    return capability.hasMount()
        ? Optional.empty()
        : Optional.of("only volumeMode Filesystem is supported");
  }
}
