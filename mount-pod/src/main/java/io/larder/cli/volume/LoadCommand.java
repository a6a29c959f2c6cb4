package io.larder.cli.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.dump.DumpReader;
import io.larder.backend.volume.dump.Restore;
import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.Flags;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.os.Posix;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.List;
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
          "Load the newest backup that the bucket has of the volume of this name.");
  private static final List<Option<?>> OPTIONS =
      List.of(FROM_BACKUP, FormatSettings.ENCRYPT_RSA_KEY, FormatSettings.SHARDS);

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
    DumpReader.Result loaded;
    try {
      loaded = load(given, options);
    } catch (IOException e) {
      throw LarderException.system("read the dump", e);
    }
    System.out.println(
        "Loaded the volume '"
            + loaded.settings().name()
            + "', with "
            + loaded.inodes()
            + " inodes.");
    if (loaded.settings().lacksSecretKey()) {
      System.out.println(
          "The dump had no secret key for the bucket, and none was given; each client will need"
              + " --secret-key.");
    }
  }

  private static DumpReader.Result load(AccessFlags.WithFile given, Options options)
      throws IOException {
    Sensitive key = FormatCommand.encryptionKey(options);
    if (options.has(FROM_BACKUP)) {
      if (given.file().isPresent()) {
        throw LarderException.invalid("give either --from-backup or a file");
      }
      return new Restore(Environment.SYSTEM, AccessFlags.requireBucket(given.access()), key)
          .loadNewest(
              options.get(FROM_BACKUP),
              options.get(FormatSettings.SHARDS),
              backup -> System.out.println("Loading " + backup.key()));
    } else if (given.file().isEmpty() && Posix.isTerminal(0)) {
      throw LarderException.invalid("name a file to load, or give --from-backup");
    }
    try (InputStream in =
        given.file().isPresent() ? new FileInputStream(given.file().get().toFile()) : System.in) {
      return new Restore(Environment.SYSTEM, given.access(), key).load(in);
    }
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
