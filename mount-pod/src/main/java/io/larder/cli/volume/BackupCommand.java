package io.larder.cli.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBucket;
import io.larder.backend.volume.dump.BackupScheduler;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.dump.DirectoryRestore;
import io.larder.backend.volume.dump.RestoreRecord;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.output.Table;
import io.larder.output.Terminal;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder backup} and its subcommands. {@link LoadCommand} restores a whole volume. */
@CommandLine.Command(
    name = "backup",
    description = "List or make a volume's backups, or restore one directory from them.",
    synopsisSubcommandLabel = "list|create|restore",
    subcommands = {
      BackupCommand.ListAll.class,
      BackupCommand.Create.class,
      BackupCommand.Restore.class
    })
public final class BackupCommand {
  static final Option<String> BACKUP =
      Option.text(
          "backup",
          "NAME|TIME",
          "",
          "The backup of this name, or the last by a time such as 2026-01-02T03:00:00Z. The default"
              + " is the newest.");
  static final Option<String> RESTORE_ID =
      Option.text(
          "restore-id",
          "ID",
          "",
          "Record the restore in the volume under this name, and change nothing if it is"
              + " repeated.");

  private BackupCommand() {}

  static void print(String line) {
    System.out.println(Terminal.sanitize(line));
  }

  static void print(RestoreRecord.Outcome outcome, String damagedFiles) {
    if (outcome.damagedFiles() > 0) {
      print(damagedFiles + ": " + outcome.damagedFiles() + ".");
    }
    outcome.notes().forEach(note -> print("Note: " + note + "."));
  }

  @CommandLine.Command(
      name = "list",
      description = "Show the backups in the bucket, oldest first.",
      modelTransformer = ListAll.Declared.class)
  static final class ListAll implements Runnable {
    private static final Option<String> VOLUME =
        Option.text(
            "volume",
            "NAME",
            "",
            "List the backups of the volume of this name in --bucket, without asking Redis.");
    private static final List<Option<?>> OPTIONS = List.of(VOLUME, FormatSettings.SHARDS);

    @CommandLine.Spec private @Nullable CommandSpec spec;
    @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

    /** What {@code --json} prints for each backup. */
    private record Row(String name, String time, long bytes) {}

    @Override
    public void run() {
      arguments.show(
          list(Flags.read(requireNonNull(spec), OPTIONS)).stream()
              .map(backup -> new Row(backup.name(), backup.made().toString(), backup.lengthBytes()))
              .toList(),
          rows -> {
            var table = new Table("BACKUP", "TIME", ">SIZE");
            rows.forEach(row -> table.add(row.name(), row.time(), Units.formatSize(row.bytes())));
            table.lines(Terminal.of(Terminal.OUTPUT)).forEach(System.out::println);
          });
    }

    private List<BackupStore.Backup> list(Options options) {
      if (options.has(VOLUME)) {
        try (var bucket =
            new VolumeBucket(
                AccessFlags.requireBucket(arguments.access()),
                options.get(VOLUME),
                options.get(FormatSettings.SHARDS))) {
          return new BackupStore(bucket.store(), bucket.volumeName()).list();
        }
      }
      try (Volume volume = arguments.open()) {
        return BackupStore.of(volume).list();
      } catch (LarderException e) {
        throw e.reason() == Reason.NOT_FORMATTED
            ? new LarderException(
                e.reason(),
                "Redis holds no volume; to list the backups of a lost one, give --volume, --bucket"
                    + " and the bucket's keys")
            : e;
      }
    }

    static final class Declared implements CommandLine.IModelTransformer {
      @Override
      public CommandSpec transform(CommandSpec command) {
        return Flags.declare(command, OPTIONS);
      }
    }
  }

  @CommandLine.Command(name = "create", description = "Back up the metadata to the bucket now.")
  static final class Create implements Runnable {
    @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

    /** What {@code --json} prints. */
    private record Result(String name) {}

    @Override
    public void run() {
      try (Volume volume = arguments.open()) {
        String name =
            new BackupScheduler(Environment.SYSTEM, volume, Optional::empty)
                .backUp(Environment.SYSTEM.now());
        arguments.show(new Result(name), _ -> print("Made the backup " + name + "."));
      }
    }
  }

  @CommandLine.Command(
      name = "restore",
      description =
          "Restore one directory from a backup into the live volume. If the destination has"
              + " entries, the files go into a new subdirectory of it.",
      modelTransformer = Restore.Declared.class)
  static final class Restore implements Runnable {
    private static final Option<String> TO =
        Option.text("to", "PATH", "", "The destination. The default is the directory's own path.");
    private static final Option<Boolean> REPLACE =
        Option.flag(
            "replace",
            "Delete the destination's entries, and put the restored ones in their place.");
    private static final Option<String> CLAIM_TAG =
        Option.text(
            "claim-tag",
            "TAG",
            "",
            "Refuse unless the destination is the directory of the claim with this owner tag, and"
                + " without --to also was in the backup.");
    private static final List<Option<?>> OPTIONS =
        List.of(BACKUP, TO, REPLACE, CLAIM_TAG, RESTORE_ID);

    @CommandLine.Spec private @Nullable CommandSpec spec;
    @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

    @CommandLine.Parameters(
        arity = "1..2",
        paramLabel = "META-URL PATH",
        hideParamSyntax = true,
        description = "As in redis://HOST:6379/1 /teams/vision.")
    private List<String> arguments = new ArrayList<>();

    @Override
    public void run() {
      Options options = Flags.read(requireNonNull(spec), OPTIONS);
      var request =
          new DirectoryRestore.Request(
              options.get(BACKUP),
              arguments.getLast(),
              options.has(TO) ? options.get(TO) : arguments.getLast(),
              options.get(REPLACE),
              options.get(CLAIM_TAG),
              options.has(CLAIM_TAG) && !options.has(TO),
              options.get(RESTORE_ID));
      try (Volume volume =
          Volume.open(
              Environment.SYSTEM,
              accessFlags.resolveBefore(arguments, "PATH"),
              VolumeArguments.FAIL_FAST)) {
        RestoreRecord done =
            DirectoryRestore.run(Environment.SYSTEM, volume, request, BackupCommand::print);
        print(
            "Restored "
                + done.outcome().inodes()
                + " entries with "
                + Units.formatSize(done.outcome().bytes())
                + " into "
                + done.destination()
                + ".");
        print(done.outcome(), "Files that are damaged, and were left out");
      }
    }

    static final class Declared implements CommandLine.IModelTransformer {
      @Override
      public CommandSpec transform(CommandSpec command) {
        return Flags.declare(command, OPTIONS);
      }
    }
  }
}
