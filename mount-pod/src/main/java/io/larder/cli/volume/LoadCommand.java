package io.larder.cli.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.VolumeBucket;
import io.larder.backend.volume.dump.DumpReader;
import io.larder.backend.volume.dump.VolumeRestore;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.Flags;
import io.larder.config.Access;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.os.Posix;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder load}: restores a dump or a backup into an empty database. */
@CommandLine.Command(
    name = "load",
    description = "Restore a volume's metadata into an empty Redis database.",
    customSynopsis = {
      "larder load [OPTIONS] META-URL [FILE]",
      "       larder load --from-backup=NAME --bucket=URL [OPTIONS] META-URL"
    },
    modelTransformer = LoadCommand.Declared.class)
public final class LoadCommand implements Runnable {
  private static final Option<String> FROM_BACKUP =
      Option.text(
          "from-backup",
          "NAME",
          "",
          "Load a backup that the bucket has of the volume of this name.");
  private static final Option<String> UUID =
      Option.text(
          "uuid", "UUID", "", "With --from-backup, refuse a backup of any other volume than this.");
  private static final List<Option<?>> OPTIONS =
      List.of(
          FROM_BACKUP,
          BackupCommand.BACKUP,
          UUID,
          BackupCommand.RESTORE_ID,
          FormatSettings.ENCRYPT_RSA_KEY,
          FormatSettings.SHARDS);

  @CommandLine.Spec private @Nullable CommandSpec spec;
  @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

  @CommandLine.Parameters(
      arity = "0..2",
      paramLabel = "META-URL [FILE]",
      hideParamSyntax = true,
      description =
          "A JSON dump of Larder's or JuiceFS's, plain or gzipped. With none, it comes from"
              + " standard input.")
  private List<String> arguments = new ArrayList<>();

  @Override
  public void run() {
    Options options = Flags.read(requireNonNull(spec), OPTIONS);
    AccessFlags.WithFile given = accessFlags.resolveWithFile(arguments);
    Sensitive key = FormatCommand.encryptionKey(options);
    try {
      if (options.has(FROM_BACKUP)) {
        loadBackup(given, options, key);
      } else if (Stream.of(BackupCommand.BACKUP, UUID, BackupCommand.RESTORE_ID)
          .anyMatch(options::has)) {
        throw LarderException.invalid("--backup, --uuid and --restore-id need --from-backup");
      } else {
        loadFile(given, key);
      }
    } catch (IOException e) {
      throw LarderException.system("read the dump", e);
    }
  }

  private static void loadBackup(AccessFlags.WithFile given, Options options, Sensitive key)
      throws IOException {
    if (given.file().isPresent()) {
      throw LarderException.invalid("give either --from-backup or a file");
    }
    Access access = AccessFlags.requireBucket(given.access());
    var request =
        new VolumeRestore.Request(
            options.get(BackupCommand.BACKUP),
            options.get(UUID),
            options.get(BackupCommand.RESTORE_ID));
    try (var bucket =
        new VolumeBucket(access, options.get(FROM_BACKUP), options.get(FormatSettings.SHARDS))) {
      VolumeRestore.Result result =
          new VolumeRestore(Environment.SYSTEM, access, key)
              .loadBackup(bucket, request, BackupCommand::print);
      print(result.settings(), result.record().outcome().inodes());
      BackupCommand.print(result.record().outcome(), "Files whose data is damaged");
    }
  }

  private static void loadFile(AccessFlags.WithFile given, Sensitive key) throws IOException {
    if (given.file().isEmpty() && Posix.isTerminal(0)) {
      throw LarderException.invalid("name a file to load, or give --from-backup");
    }
    try (InputStream in =
        given.file().isPresent() ? new FileInputStream(given.file().get().toFile()) : System.in) {
      DumpReader.Result loaded =
          new VolumeRestore(Environment.SYSTEM, given.access(), key).load(in);
      print(loaded.settings(), loaded.inodes());
    }
  }

  private static void print(VolumeSettings settings, long inodes) {
    System.out.println("Loaded the volume '" + settings.name() + "', with " + inodes + " inodes.");
    if (settings.lacksSecretKey()) {
      System.out.println(
          "The dump had no secret key for the bucket, and none was given; each client will need"
              + " --secret-key.");
    }
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
