package io.larder.cli.volume;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.base.Json;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.PathInMount;
import io.larder.cli.flags.VolumeArguments;
import io.larder.config.Units;
import io.larder.fuse.control.ControlClient;
import io.larder.os.MountTable;
import io.larder.vfs.PathWalk;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import picocli.CommandLine;

/** {@code larder info}: describes files, by asking either their mount or the metadata engine. */
@CommandLine.Command(
    name = "info",
    description = "Show where a file's bytes are stored, or how much lies beneath a directory.",
    customSynopsis = {
      "larder info [--json] PATH...",
      "       larder info --meta=META-URL [OPTIONS] PATH..."
    })
public final class InfoCommand implements Runnable {
  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  @CommandLine.Option(
      names = "--meta",
      paramLabel = "META-URL",
      description = "Take the paths to be in this volume, not in a mount.")
  private String metaUrl = "";

  @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

  @CommandLine.Parameters(
      arity = "1..*",
      paramLabel = "PATH",
      description = "Files or directories.")
  private List<String> paths = new ArrayList<>();

  @Override
  public void run() {
    List<InodeInfo> found =
        metaUrl.isEmpty() && !accessFlags.hasSecretDirectory() ? askMounts() : askVolume();
    if (json) {
      System.out.println(Json.pretty(found));
    } else {
      System.out.print(found.stream().map(InfoCommand::describe).collect(Collectors.joining("\n")));
    }
  }

  private List<InodeInfo> askMounts() {
    MountTable mounts = MountTable.read();
    return paths.stream()
        .map(given -> PathInMount.of(given, mounts, "--meta"))
        .map(
            path -> {
              try (var control = new ControlClient(path.mountPoint())) {
                return control.inspect(path.inode());
              }
            })
        .toList();
  }

  private List<InodeInfo> askVolume() {
    try (Volume volume =
        Volume.open(Environment.SYSTEM, accessFlags.resolve(metaUrl), VolumeArguments.FAIL_FAST)) {
      return paths.stream()
          .map(
              path ->
                  InodeInfo.of(
                      volume,
                      volume.metadataReader().root(),
                      PathWalk.resolve(
                              volume.metadataReader(), volume.metadataReader().root(), path, true)
                          .inode()))
          .toList();
    }
  }

  private static String describe(InodeInfo node) {
    var text = new StringBuilder();
    node.paths().forEach(path -> text.append("Path     %s%n".formatted(path)));
    text.append(
        "Inode    %d, a %s with a link count of %d%n"
            .formatted(node.inode(), node.type(), node.links()));
    SpaceUsage beneath = node.beneath();
    if (beneath == null) {
      text.append(
          "Length   %s (%d bytes)%n"
              .formatted(Units.formatSize(node.lengthBytes()), node.lengthBytes()));
    } else {
      text.append(
          "Beneath  %s in %d inodes, which count as %s%n"
              .formatted(
                  Units.formatSize(beneath.lengthBytes()),
                  beneath.inodes(),
                  Units.formatSize(beneath.spaceBytes())));
    }
    Quota quota = node.quota();
    if (quota != null) {
      text.append(
          "Quota    %s, %s inodes%n"
              .formatted(
                  QuotaCommand.limit(quota.maxBytes(), Units::formatSize),
                  QuotaCommand.limit(quota.maxInodes(), Long::toString)));
    }
    if (!node.pieces().isEmpty()) {
      String row = "%14s  %9s  %9s  %s%n";
      text.append(row.formatted("OFFSET", "LENGTH", "FROM", "OBJECT"));
      node.pieces()
          .forEach(
              piece ->
                  text.append(
                      row.formatted(
                          piece.fileOffset(),
                          piece.lengthBytes(),
                          piece.objectOffset(),
                          piece.object())));
    }
    if (node.pieceCount() > node.pieces().size()) {
      text.append("and %d more pieces%n".formatted(node.pieceCount() - node.pieces().size()));
    }
    return text.toString();
  }
}
