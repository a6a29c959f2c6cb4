package io.larder.cli.warmup;

import io.larder.base.LarderException;
import io.larder.cli.flags.BackendFlags;
import io.larder.cli.flags.PathInMount;
import io.larder.config.BucketUrl;
import io.larder.config.Units;
import io.larder.fuse.control.ControlClient;
import io.larder.os.MountTable;
import io.larder.warmup.Glob;
import io.larder.warmup.WarmupSpec;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import picocli.CommandLine;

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
          "With --meta: take what this group holds of the paths, from it. With no paths, of its hot"
              + " spots.")
  private String lender = "";

  @CommandLine.Option(
      names = "--outage-timeout",
      paramLabel = "TIME",
      description =
          "With --meta: for how long to start again while Redis, the object store or the group is"
              + " away. Default: 0.")
  private String outageTimeout = "0";

  @CommandLine.Option(names = "--progress-id", hidden = true)
  private String progressId = "";

  @CommandLine.Mixin private BackendFlags backendFlags = new BackendFlags();

  @CommandLine.Parameters(paramLabel = "PATH", description = "Files, directories or globs.")
  private List<String> arguments = new ArrayList<>();

  @Override
  public void run() {
    String bucket = arguments.stream().limit(1).filter(BucketUrl::isMeant).findFirst().orElse("");
    List<String> given =
        Stream.concat(
                arguments.stream().skip(bucket.isEmpty() ? 0 : 1), flags.listedPaths().stream())
            .toList();
    boolean isWholeBucket =
        !bucket.isEmpty() && given.isEmpty() && lender.isEmpty() && !flags.hasLists();
    List<String> paths = isWholeBucket ? List.of("/") : given;
    boolean inVolume = backendFlags.areGiven();
    if (!bucket.isEmpty() && !inVolume) {
      throw LarderException.invalid(
          "an s3:// bucket is warmed in a cache group, with --meta and --cache-group, or by a path"
              + " in its mount");
    }
    WarmupSpec order = flags.order(paths, paths.isEmpty());
    if (paths.isEmpty() && (lender.isEmpty() || flags.hasLists())) {
      throw LarderException.invalid("there are no paths to warm");
    } else if (paths.contains("")) {
      throw LarderException.invalid("a path is empty; the whole volume is /");
    } else if (inVolume == group.isEmpty()) {
      throw LarderException.invalid(
          "--meta and --cache-group go together; a path in a mount warms that mount's own group or"
              + " cache");
    } else if (!inVolume && !(subdir + lender).isEmpty()) {
      throw LarderException.invalid("--subdir and --from-group need --meta");
    } else if (inVolume && lender.equals(group)) {
      throw LarderException.invalid("--from-group must name another group than --cache-group");
    }
    if (inVolume) {
      new GroupWarmup(
              backendFlags.resolve(bucket),
              new GroupWarmup.Route(group, subdir, lender, progressId),
              flags)
          .run(order, Units.parseDuration(outageTimeout));
    } else {
      byMountPoint(paths)
          .forEach(
              (mountPoint, inMount) ->
                  warmMount(
                      mountPoint,
                      order.withPaths(inMount, flags.hold("", inMount), mountPoint.toString())));
    }
  }

  private static void warmMount(Path mountPoint, WarmupSpec order) {
    try (var control = new ControlClient(mountPoint)) {
      control.start(order);
      new ProgressDisplay(order).follow(control::progress, _ -> {});
    }
  }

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
