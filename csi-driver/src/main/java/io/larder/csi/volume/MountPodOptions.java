package io.larder.csi.volume;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.ResourceRequirementsBuilder;
import io.larder.base.LarderException;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.crds.Installation;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.PodDefaults;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * The parameters of a StorageClass that configure its mount pods: their resources and their cache
 * disk. This record is stored as JSON on the node, in a mount's {@code spec.json}, so its
 * components and constants cannot be renamed.
 *
 * @param hostPaths the node's cache disks to use; empty for the chart's {@code node.cacheDir}
 * @param storageClass the class of the cache's claim; empty for the cluster's default
 */
public record MountPodOptions(
    Map<String, String> requests,
    Map<String, String> limits,
    Disk disk,
    List<String> hostPaths,
    String storageClass) {
  public static final List<String> KEYS =
      List.of(
          "mountCpuRequest",
          "mountMemoryRequest",
          "mountCpuLimit",
          "mountMemoryLimit",
          PersistentVolumes.CACHE_DISK,
          "cacheHostPaths",
          "cacheStorageClass");

  /** Where the local cache is. */
  public enum Disk {
    HOST_PATH,
    CLAIM,
    MEMORY
  }

  public static MountPodOptions parse(Map<String, String> given) {
    UnaryOperator<String> text = key -> given.getOrDefault(key, "").strip();
    Disk disk =
        switch (text.apply(PersistentVolumes.CACHE_DISK).toLowerCase(Locale.ROOT)) {
          case "", "hostpath" -> Disk.HOST_PATH;
          case "claim" -> Disk.CLAIM;
          case "memory" -> Disk.MEMORY;
          default ->
              throw LarderException.invalid(
                  "the parameter 'cacheDisk' must be hostPath, claim or memory");
        };
    List<String> hostPaths =
        Arrays.stream(text.apply("cacheHostPaths").split("[,:]", -1))
            .map(String::strip)
            .filter(path -> !path.isEmpty())
            .map(path -> Path.of(path).normalize().toString())
            .distinct()
            .toList();
    if (!hostPaths.isEmpty() && disk != Disk.HOST_PATH) {
      throw LarderException.invalid("the parameter 'cacheHostPaths' needs cacheDisk: hostPath");
    } else if (!text.apply("cacheStorageClass").isEmpty() && disk != Disk.CLAIM) {
      throw LarderException.invalid("the parameter 'cacheStorageClass' needs cacheDisk: claim");
    }
    return new MountPodOptions(
        quantities(text, "Request"),
        quantities(text, "Limit"),
        disk,
        hostPaths,
        text.apply("cacheStorageClass"));
  }

  private static Map<String, String> quantities(UnaryOperator<String> text, String kind) {
    var quantities = new TreeMap<String, String>();
    Map.of("Cpu", "[0-9]{1,6}(\\.[0-9]{1,3}|m)?", "Memory", "0|[0-9]{1,9}(\\.[0-9]+)?[MGT]i?")
        .forEach(
            (resource, form) -> {
              String key = "mount" + resource + kind;
              String value = text.apply(key);
              if (value.matches(form)) {
                quantities.put(resource.toLowerCase(Locale.ROOT), value);
              } else if (!value.isEmpty()) {
                throw LarderException.invalid(
                    "the parameter '"
                        + key
                        + "' is '"
                        + value
                        + "', and must be a quantity such as "
                        + (resource.equals("Cpu") ? "2 or 500m" : "4Gi"));
              }
            });
    return quantities;
  }

  /** Adds the mount options that the choice of cache disk implies. */
  public Options applyTo(Options options) {
    if (disk != Disk.HOST_PATH && options.get(Settings.WRITEBACK)) {
      throw LarderException.invalid(
          "writeback needs cacheDisk: hostPath, as staged blocks must outlast the mount");
    }
    return switch (disk) {
      case MEMORY -> options.with(Settings.CACHE_DIR, "memory");
      case CLAIM -> Options.NONE.with(Settings.FREE_SPACE_RATIO, "0.01").overriddenBy(options);
      case HOST_PATH ->
          hostPaths.size() < 2
              ? options
              : options.with(
                  Settings.CACHE_DIR,
                  IntStream.range(0, hostPaths.size())
                      .mapToObj(PodDefaults::cachePath)
                      .collect(Collectors.joining(":")));
    };
  }

  /**
   * Fails if the chart does not allow these parameters, or if the pod would have too little memory
   * for the options.
   */
  public void check(Installation installation, Options options) {
    for (String path : hostPaths) {
      if (Stream.concat(
              Stream.of(installation.node().cacheDir()), installation.node().cacheDisks().stream())
          .map(Path::of)
          .noneMatch(Path.of(path)::equals)) {
        throw LarderException.invalid(
            "the cacheHostPaths '" + path + "' is not in the chart's value node.cacheDisks");
      }
    }
    ResourceRequirements resources = resources(installation, options);
    resources
        .getLimits()
        .forEach(
            (resource, limit) -> {
              Quantity request = requireNonNull(resources.getRequests().get(resource));
              if (request.compareTo(limit) > 0) {
                throw LarderException.invalid(
                    "the mount pod's "
                        + resource
                        + " request of "
                        + request
                        + " is above its limit of "
                        + limit);
              }
            });
    Quantity memory = resources.getLimits().get("memory");
    if (memory != null) {
      long limitBytes = memory.getNumericalAmount().longValue();
      long neededBytes = Math.max(MemoryBudget.MIN_LIMIT_BYTES, options.get(Settings.MEMORY_LIMIT));
      if (limitBytes < neededBytes) {
        throw LarderException.invalid(
            "the mount pod's memory limit is "
                + Units.formatSize(limitBytes)
                + ", and the mount needs "
                + Units.formatSize(neededBytes)
                + "; set the parameter 'mountMemoryLimit'");
      }
      var _ = MemoryBudget.of(options, limitBytes);
    }
  }

  /**
   * Merges these resources with the chart's. A limit of 0 removes the limit. Every limit gets an
   * explicit request, because Kubernetes would otherwise use the limit as the request.
   */
  public ResourceRequirements resources(Installation installation, Options options) {
    ResourceRequirements merged =
        new ResourceRequirementsBuilder(installation.mountPods().resources()).build();
    var allLimits = new HashMap<>(merged.getLimits());
    var allRequests = new HashMap<>(merged.getRequests());
    if (options.get(Settings.MEMORY_LIMIT) > 0) {
      var budget = new Quantity(Long.toString(options.get(Settings.MEMORY_LIMIT)));
      allLimits.computeIfPresent(
          "memory", (_, limit) -> limit.compareTo(budget) < 0 ? budget : limit);
    }
    limits.forEach((resource, limit) -> allLimits.put(resource, new Quantity(limit)));
    requests.forEach((resource, request) -> allRequests.put(resource, new Quantity(request)));
    allLimits.values().removeIf(limit -> limit.getNumericalAmount().signum() == 0);
    allLimits.keySet().forEach(resource -> allRequests.putIfAbsent(resource, new Quantity("0")));
    merged.setLimits(allLimits);
    merged.setRequests(allRequests);
    return merged;
  }
}
