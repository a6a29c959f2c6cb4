package io.larder.cli.monitor;

import io.larder.backend.Backend;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBackend;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.BackendArguments;
import io.larder.config.Spelling;
import io.larder.config.Units;
import io.larder.doctor.Finding;
import io.larder.doctor.GroupChecks;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberShares;
import io.larder.group.membership.MemberStatus;
import io.larder.output.Table;
import io.larder.output.Terminal;
import io.larder.vfs.model.Usage;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/**
 * {@code larder status}: shows a volume or a bucket. Its records are the form of the {@code --json}
 * output.
 */
@CommandLine.Command(
    name = "status",
    description =
        "Show a volume or a bucket with its cache groups and sessions, and check the object store.")
public final class StatusCommand implements Runnable {
  @CommandLine.Option(
      names = "--without",
      paramLabel = "MEMBER",
      description = "Say only what losing this member would cost.")
  private String without = "";

  @CommandLine.Mixin private BackendArguments arguments = new BackendArguments();

  /**
   * A cache group. {@code shares} maps each member's id to its share of the blocks, from 0 to 1.
   */
  private record Group(
      String name, List<MemberStatus> members, Map<String, Double> shares, List<Finding> health) {}

  private record Session(
      long number,
      @Nullable String version,
      @Nullable String host,
      @Nullable String mountPoint,
      long process) {}

  private record Overview(
      String name,
      String uuid,
      String storage,
      String bucket,
      int blockBytes,
      String compression,
      long usedBytes,
      long inodes,
      @Nullable String lastBackup,
      @Nullable Long lastBackupAgeSeconds,
      List<Group> groups,
      List<Session> sessions) {}

  private record BucketOverview(String source, List<Group> groups) {}

  private record Cost(String group, String member, double share, MemberShares.Loss loss) {}

  private final Terminal terminal = Terminal.of(Terminal.OUTPUT);

  @Override
  public void run() {
    try (Backend backend = arguments.open()) {
      List<Group> groups =
          backend.groups().stream()
              .map(name -> groupOf(name, backend.registry(name).members()))
              .filter(group -> !group.members().isEmpty())
              .toList();
      if (!without.isEmpty()) {
        arguments.show(costsIn(groups), costs -> costs.forEach(this::printCost));
        return;
      }
      if (backend instanceof VolumeBackend(Volume volume)) {
        arguments.show(overviewOf(volume, groups), this::print);
      } else {
        arguments.show(
            new BucketOverview(backend.describe(), groups),
            report -> {
              printField("Bucket", report.source());
              printGroups(report.groups());
            });
      }
      // Check the store last, so that the rest is shown even while it is down.
      backend.checkStore();
    }
  }

  private static Group groupOf(String name, List<MemberStatus> members) {
    return new Group(
        name,
        members,
        members.stream()
            .collect(Collectors.toMap(MemberStatus::id, new MemberShares(members)::shareOf)),
        GroupChecks.ofReports(name, members));
  }

  private static Overview overviewOf(Volume volume, List<Group> groups) {
    VolumeSettings settings = volume.settings();
    Usage usage = volume.metadataReader().usage(volume.metadataReader().root());
    // If the bucket cannot be listed, the check of the store at the end reports why.
    Optional<Instant> backedUp = BackupStore.lastBackupTime(volume);
    return new Overview(
        settings.name(),
        settings.uuid(),
        settings.storage(),
        settings.bucket().replaceFirst("//[^/]*@", "//"),
        settings.blockBytes(),
        settings.compression(),
        usage.usedBytes(),
        usage.usedInodes(),
        backedUp.map(Instant::toString).orElse(null),
        backedUp
            .map(made -> Duration.between(made, Environment.SYSTEM.now()).toSeconds())
            .orElse(null),
        groups,
        volume.failFastEngine().sessions().live().entrySet().stream()
            .map(
                session ->
                    new Session(
                        session.getKey(),
                        session.getValue().version(),
                        session.getValue().hostName(),
                        session.getValue().mountPoint(),
                        session.getValue().processId()))
            .toList());
  }

  private static String describeAge(long seconds) {
    return seconds < 120
        ? seconds + " s"
        : seconds < 7200 ? seconds / 60 + " min" : seconds / 3600 + " h";
  }

  private List<Cost> costsIn(List<Group> groups) {
    var costs = new ArrayList<Cost>();
    for (Group group : groups) {
      var shares = new MemberShares(group.members());
      group.members().stream()
          .filter(member -> member.id().equals(without))
          .forEach(
              member ->
                  costs.add(
                      new Cost(
                          group.name(), without, shares.shareOf(member), shares.lossOf(member))));
    }
    if (costs.isEmpty()) {
      throw LarderException.invalid(
          "there is no member '"
              + without
              + "'"
              + Spelling.suggest(
                      without,
                      groups.stream()
                          .flatMap(group -> group.members().stream())
                          .map(MemberStatus::id)
                          .toList())
                  .orElse(""));
    }
    return costs;
  }

  private void printCost(Cost cost) {
    MemberShares.Loss loss = cost.loss();
    System.out.println(
        terminal.wrap(
            0,
            "%s has %s of the group %s. Without it, %s would be downloaded again%s. %s"
                .formatted(
                    cost.member(),
                    Table.percent(cost.share(), 1),
                    cost.group(),
                    loss.downloadBytes() == 0 ? "nothing" : Units.formatSize(loss.downloadBytes()),
                    loss.copyBytes() == 0
                        ? ""
                        : ", and " + Units.formatSize(loss.copyBytes()) + " copied from replicas",
                    loss.shortBytes() == 0
                        ? "The others have room for that."
                        : "The others lack room for "
                            + Units.formatSize(loss.shortBytes())
                            + " of that.")));
  }

  private void printField(String name, String text) {
    System.out.printf("%-9s%s%n", name, terminal.wrap(9, text));
  }

  private void print(Overview report) {
    printField("Volume", report.name() + " (" + report.uuid() + ")");
    printField("Bucket", report.bucket() + " (" + report.storage() + ")");
    printField(
        "Blocks", Units.formatSize(report.blockBytes()) + ", compression " + report.compression());
    printField("Used", Units.formatSize(report.usedBytes()) + " in " + report.inodes() + " inodes");
    Long age = report.lastBackupAgeSeconds();
    printField(
        "Backup",
        age == null ? "none was found" : describeAge(age) + " ago, at " + report.lastBackup());
    printGroups(report.groups());
    System.out.println(
        report.sessions().isEmpty()
            ? "\nNo mount has a session."
            : "\nSessions of writable mounts");
    if (!report.sessions().isEmpty()) {
      var table = new Table("HOST", "MOUNT POINT", "VERSION", ">PROCESS", ">SESSION");
      report
          .sessions()
          .forEach(
              session ->
                  table.add(
                      Objects.toString(session.host(), "-"),
                      Objects.toString(session.mountPoint(), "-"),
                      Objects.toString(session.version(), "-"),
                      Long.toString(session.process()),
                      Long.toString(session.number())));
      table.lines(terminal).forEach(System.out::println);
    }
  }

  private void printGroups(List<Group> groups) {
    if (groups.isEmpty()) {
      System.out.printf("%nNo cache group has a member.%n");
    }
    for (Group group : groups) {
      System.out.printf("%nCache group %s%n", group.name());
      var table =
          new Table(
              "MEMBER",
              "STATE",
              ">SHARE",
              ">USED",
              ">CAPACITY",
              ">SERVED",
              ">DOWNLOADED",
              "ADDRESS");
      var notes = new ArrayList<String>();
      for (MemberStatus member : group.members()) {
        MemberReport work = member.report();
        table.add(
            member.id(),
            member.state().name().toLowerCase(Locale.ROOT),
            Table.percent(group.shares().getOrDefault(member.id(), 0.0), 1),
            Units.formatSize(work.usedBytes()),
            Units.formatSize(work.capacityBytes()),
            Units.formatSize(work.hitBytes() + work.missBytes()),
            Units.formatSize(work.downloadedBytes()),
            member.member().address());
        if (work.migration() != null && member.state() != MemberStatus.State.AWAY) {
          notes.add(member.id() + ": " + work.migration().describe());
        }
      }
      table.lines(terminal).forEach(System.out::println);
      notes.forEach(note -> printField("Moving", note));
      group.health().forEach(finding -> printField("Health", finding.text()));
    }
  }
}
