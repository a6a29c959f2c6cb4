package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.Arrays;
import java.util.List;
import java.util.OptionalInt;
import java.util.OptionalLong;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What one namespace may do with a FileSystem. Each check fails with {@link Reason#NOT_PERMITTED},
 * and with a message for the tenant that says what it may do instead.
 *
 * <p>Paths are compared as text, component by component. That is safe because nothing that takes a
 * tenant's path follows a symbolic link in it.
 */
public final class Permissions {
  private static final String EVERY = "*";
  private static final List<String> VARIABLES = List.of("${namespace}", "${pvc.namespace}");

  /** A message lists no more than this many of the granted paths or Datasets. */
  private static final int MAX_LISTED = 5;

  private final String fileSystem;
  private final String namespace;
  private final boolean isOwner;
  private final boolean isUnrestricted;
  private final List<Grant> grants;

  Permissions(FileSystem resource, String namespace) {
    List<Grant> all = requireNonNullElse(resource.getSpec().grants(), List.of());
    List<String> allowed = requireNonNullElse(resource.getSpec().allowedNamespaces(), List.of());
    this.fileSystem = Cache.metaNamespaceKeyFunc(resource);
    this.namespace = namespace;
    this.isOwner = namespace.equals(resource.getMetadata().getNamespace());
    // An owner who names a namespace in a grant means to limit it, and may forget the older list.
    this.isUnrestricted =
        isOwner
            || (allowed.contains(namespace)
                && all.stream().noneMatch(grant -> names(grant, namespace)));
    this.grants =
        all.stream()
            .filter(grant -> !isOwner && (names(grant, namespace) || names(grant, EVERY)))
            .toList();
  }

  private static boolean names(Grant grant, String namespace) {
    return grant.namespaces().stream().map(String::strip).anyMatch(namespace::equals);
  }

  /** Whether this is the FileSystem's own namespace. */
  public boolean isOwner() {
    return isOwner;
  }

  /** Whether the namespace may read and write everything, as the owner or by allowedNamespaces. */
  public boolean isUnrestricted() {
    return isUnrestricted;
  }

  public boolean mayUse() {
    return isUnrestricted || !grants.isEmpty();
  }

  public void checkUse() {
    if (!mayUse()) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "the FileSystem "
              + fileSystem
              + " does not list '"
              + namespace
              + "' in allowedNamespaces or in its grants");
    }
  }

  /** The directories that the namespace may read, each with everything below it. */
  public List<String> readablePaths() {
    return Stream.concat(paths(Grant::read).stream(), writablePaths().stream()).distinct().toList();
  }

  public List<String> writablePaths() {
    return isUnrestricted ? List.of("/") : paths(Grant::write);
  }

  public boolean mayRead(String path) {
    return isWithin(path, readablePaths());
  }

  public boolean mayWrite(String path) {
    return isWithin(path, writablePaths());
  }

  /** One who may read the whole volume can read every image in it, and so every Dataset. */
  public boolean mayReadDataset(String name) {
    return mayRead("/")
        || listed(Grant::datasets)
            .anyMatch(
                granted ->
                    granted.endsWith(EVERY)
                        ? name.startsWith(granted.substring(0, granted.length() - 1))
                        : name.equals(granted));
  }

  public void checkRead(String path) {
    check(mayRead(path), "read " + path, "read", readablePaths());
  }

  public void checkWrite(String path) {
    check(mayWrite(path), "write " + path, "write", writablePaths());
  }

  public void checkDataset(String name) {
    check(
        mayReadDataset(name),
        "read the Dataset '" + name + "'",
        "read the Datasets",
        listed(Grant::datasets).toList());
  }

  /** The most that the namespace may keep pinned. Of several grants, the highest limit applies. */
  public OptionalLong maxPinnedBytes() {
    return limits(Grant.WarmupLimits::maxPinnedSize)
        .mapToLong(size -> Quantity.getAmountInBytes(new Quantity(size)).longValue())
        .max();
  }

  public OptionalInt maxPriority() {
    return limits(Grant.WarmupLimits::maxPriority).mapToInt(Integer::intValue).max();
  }

  /** The owner's settings for the pods that warm its groups for the namespace. Later grants win. */
  public PodSettings warmupPod() {
    return limits(Grant.WarmupLimits::pod).reduce(PodSettings.NONE, PodSettings::overriddenBy);
  }

  private <T> Stream<T> limits(Function<Grant.WarmupLimits, @Nullable T> limit) {
    return grants.stream()
        .flatMap(grant -> Stream.ofNullable(grant.warmup()))
        .flatMap(warmup -> Stream.ofNullable(limit.apply(warmup)));
  }

  private void check(boolean isAllowed, String wanted, String verb, List<String> granted) {
    checkUse();
    if (isAllowed) {
      return;
    }
    String instead =
        granted.isEmpty()
            ? ""
            : "; it may "
                + verb
                + " "
                + String.join(", ", granted.subList(0, Math.min(granted.size(), MAX_LISTED)))
                + (granted.size() > MAX_LISTED ? " and more" : "");
    throw new LarderException(
        Reason.NOT_PERMITTED,
        "the grants of the FileSystem %s do not let the namespace '%s' %s%s"
            .formatted(fileSystem, namespace, wanted, instead));
  }

  /**
   * An empty entry, as a template may leave, is dropped. As a path it would be the whole volume.
   */
  private Stream<String> listed(Function<Grant, @Nullable List<String>> field) {
    return grants.stream()
        .flatMap(grant -> requireNonNullElse(field.apply(grant), List.<String>of()).stream())
        .map(String::strip)
        .filter(entry -> !entry.isEmpty());
  }

  private List<String> paths(Function<Grant, @Nullable List<String>> field) {
    return listed(field).map(this::resolve).distinct().toList();
  }

  /** A final {@code /*} or {@code /**} means the directory before it. */
  private String resolve(String granted) {
    String path = granted.replaceFirst("(^|/)\\*\\*?/?$", "/");
    for (String variable : VARIABLES) {
      path = path.replace(variable, namespace);
    }
    return "/" + String.join("/", componentsOf(path));
  }

  private static boolean isWithin(String path, List<String> directories) {
    List<String> names = componentsOf(path);
    return !names.contains("..")
        && directories.stream()
            .map(Permissions::componentsOf)
            .anyMatch(
                top -> top.size() <= names.size() && top.equals(names.subList(0, top.size())));
  }

  private static List<String> componentsOf(String path) {
    return Arrays.stream(path.split("/", -1))
        .filter(name -> !name.isEmpty() && !name.equals("."))
        .toList();
  }
}
