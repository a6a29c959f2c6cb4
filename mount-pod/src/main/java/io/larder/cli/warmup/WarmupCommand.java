package io.larder.cli.warmup;

import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.BackendFlags;
import io.larder.cli.flags.PathInMount;
import io.larder.config.BucketUrl;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.fuse.control.ControlClient;
import io.larder.os.MountTable;
import io.larder.warmup.Glob;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupSpec;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/**
 * {@code larder warmup}. For paths in a mount, it asks that mount's server to run the warm-up. With
 * {@code --meta}, it runs the warm-up itself, as a {@link GroupWarmup}.
 */
@CommandLine.Command(
    name = "warmup",
    description = "Bring files into a cache, and check that they stayed there.",
    customSynopsis = {
      "larder warmup [OPTIONS] PATH...",
      "       larder warmup --meta=META-URL --cache-group=NAME [OPTIONS] PATH...",
      "       larder warmup --meta=META-URL --cache-group=NAME [OPTIONS] s3://BUCKET/PREFIX"
          + " [PATH...]"
    })
public final class WarmupCommand implements Runnable {

  @CommandLine.Mixin private WarmupFlags flags = new WarmupFlags();

  @CommandLine.Option(
      names = "--cache-group",
      paramLabel = "NAME",
      description = "With --meta: the group to fill.")
  private String group = "";

  @CommandLine.Option(
      names = "--subdir",
      paramLabel = "PATH",
      description = "With --meta: the directory that the paths start from.")
  private String subdir = "";

  @CommandLine.Option(
      names = "--from-group",
      paramLabel = "NAME",
      description =
          "With --meta: copy from this group the blocks that it holds of the paths. With no paths,"
              + " copy its hot spots.")
  private String sourceGroup = "";

  @CommandLine.Option(
      names = "--outage-timeout",
      paramLabel = "TIME",
      description =
          "With --meta: how long to keep retrying while Redis, the object store or the group is"
              + " down. Default: 0.")
  private String outageTimeout = "0";

  @CommandLine.Option(names = "--progress-id", hidden = true)
  private String progressId = "";

  /** The operator passes this flag, which makes the paths relative to a mount point. */
  @CommandLine.Option(names = "--mount-point", hidden = true)
  private @Nullable Path givenMountPoint;

  @CommandLine.Mixin private TenantFlags tenantFlags = new TenantFlags();

  @CommandLine.Mixin private BackendFlags backendFlags = new BackendFlags();

  @CommandLine.Parameters(paramLabel = "PATH", description = "Files, directories or globs.")
  private List<String> arguments = new ArrayList<>();

  @Override
  public void run() {
    // A tenant's path must not turn the owner's credentials on another bucket.
    String bucket =
        arguments.stream()
            .limit(tenantFlags.areGiven() ? 0 : 1)
            .filter(BucketUrl::isBucketUrl)
            .findFirst()
            .orElse("");
    List<String> given =
        Stream.concat(
                arguments.stream().skip(bucket.isEmpty() ? 0 : 1), flags.listedPaths().stream())
            .toList();
    boolean isWholeBucket =
        !bucket.isEmpty() && given.isEmpty() && sourceGroup.isEmpty() && !flags.hasLists();
    List<String> paths = isWholeBucket ? List.of("/") : given;
    boolean hasNoMount = backendFlags.areGiven() && givenMountPoint == null;
    if (!bucket.isEmpty() && !hasNoMount) {
      throw LarderException.invalid(
          "an s3:// bucket is warmed in a cache group, with --meta and --cache-group, or by a path"
              + " in its mount");
    }
    WarmupSpec spec = flags.toSpec(paths, paths.isEmpty());
    if (paths.isEmpty() && (sourceGroup.isEmpty() || flags.hasLists())) {
      throw LarderException.invalid("there are no paths to warm");
    } else if (paths.contains("")) {
      throw LarderException.invalid("a path is empty; the whole volume is /");
    } else if (spec.isLocal() && (hasNoMount || !group.isEmpty())) {
      throw LarderException.invalid(
          "--local fills the cache of a mount, so it takes paths in that mount, and no --meta or"
              + " --cache-group");
    } else if (hasNoMount == group.isEmpty()) {
      throw LarderException.invalid(
          "--meta and --cache-group go together; a path in a mount warms that mount's own group or"
              + " cache");
    } else if (!hasNoMount && !(subdir + sourceGroup).isEmpty()) {
      throw LarderException.invalid("--subdir and --from-group need --meta");
    } else if (hasNoMount && sourceGroup.equals(group)) {
      throw LarderException.invalid("--from-group must name another group than --cache-group");
    }
    if (hasNoMount) {
      new GroupWarmup(
              backendFlags.resolve(bucket),
              new GroupWarmup.Parameters(group, subdir, sourceGroup, progressId),
              flags,
              tenantFlags.toLimits())
          .run(spec, Units.parseDuration(outageTimeout));
    } else if (givenMountPoint != null) {
      warmAndPublish(givenMountPoint, spec.withPaths(paths, flags.pinRequest("", paths)));
    } else {
      byMountPoint(paths)
          .forEach(
              (mountPoint, inMount) ->
                  warmMount(
                      mountPoint,
                      spec.withPaths(inMount, flags.pinRequest("", inMount), mountPoint.toString()),
                      _ -> {}));
    }
  }

  /**
   * Warms through the mount of a WarmupJob's pod. The back end is opened only to publish the
   * progress, which a pod that releases a pin does not do.
   */
  private void warmAndPublish(Path mountPoint, WarmupSpec spec) {
    if (progressId.isEmpty()) {
      warmMount(mountPoint, spec, _ -> {});
      return;
    }
    try (Backend backend =
        Backend.open(Environment.SYSTEM, backendFlags.resolve(""), Options.NONE)) {
      warmMount(mountPoint, spec, new ProgressPublisher(backend, progressId)::publish);
    }
  }

  private static void warmMount(Path mountPoint, WarmupSpec spec, Consumer<WarmupProgress> report) {
    try (var control = new ControlClient(mountPoint)) {
      control.start(spec);
      new ProgressDisplay(spec).follow(control::progress, report);
    }
  }

  /** Groups the paths by the mount that they are in, and makes each relative to its mount point. */
  private static Map<Path, List<String>> byMountPoint(List<String> paths) {
    MountTable mounts = MountTable.read();
    var found = new LinkedHashMap<Path, List<String>>();
    for (String given : paths) {
      int literal = Files.exists(Path.of(given)) ? given.length() : Glob.literalLength(given);
      var inMount =
          PathInMount.of(
              literal == 0 ? "." : given.substring(0, literal), mounts, "--meta and --cache-group");
      String path = "/" + inMount.mountPoint().relativize(inMount.path());
      found
          .computeIfAbsent(inMount.mountPoint(), _ -> new ArrayList<>())
          .add(
              literal == given.length()
                  ? path
                  : path.replaceFirst("/?$", "/") + given.substring(literal));
    }
    return found;
  }
}
