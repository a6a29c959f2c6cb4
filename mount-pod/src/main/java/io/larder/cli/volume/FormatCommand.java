package io.larder.cli.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.MetaEngines;
import io.larder.backend.volume.VolumeFormatter;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.TextFiles;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.Flags;
import io.larder.config.Access;
import io.larder.config.Option;
import io.larder.config.Options;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder format}: creates a volume. */
@CommandLine.Command(
    name = "format",
    description = "Make a new volume in an empty Redis database.",
    customSynopsis = "larder format [OPTIONS] --bucket=URL META-URL NAME",
    modelTransformer = FormatCommand.Declared.class)
public final class FormatCommand implements Runnable {
  private static final List<Option<?>> OPTIONS =
      Stream.concat(FormatSettings.PLAIN.stream(), Stream.of(FormatSettings.ENCRYPT_RSA_KEY))
          .toList();

  @CommandLine.Spec private @Nullable CommandSpec spec;
  @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

  @CommandLine.Parameters(
      arity = "1..2",
      paramLabel = "META-URL NAME",
      hideParamSyntax = true,
      description = "As in redis://HOST:6379/1 data.")
  private List<String> arguments = new ArrayList<>();

  @Override
  public void run() {
    Options options = Flags.read(requireNonNull(spec), OPTIONS);
    Access access = AccessFlags.requireBucket(accessFlags.resolveBefore(arguments, "NAME"));
    Sensitive key = encryptionKey(options);
    if (key.isEmpty() && options.has(FormatSettings.ENCRYPT_ALGO)) {
      throw LarderException.invalid("--encrypt-algo needs --encrypt-rsa-key");
    }
    var choices = FormatSettings.choices(arguments.getLast(), access, options, key);
    try (MetaEngine engine = MetaEngines.open(access)) {
      VolumeFormatter.Result result =
          VolumeFormatter.format(engine, choices, access, Instant.now());
      System.out.println(
          "The volume '"
              + result.settings().name()
              + "' at "
              + engine.url()
              + (result.created() ? " is ready" : " exists already, and was left as it is")
              + "; its UUID is "
              + result.settings().uuid()
              + ".");
    }
  }

  /** Reads the key file that the options name. Returns an empty key if they name none. */
  static Sensitive encryptionKey(Options options) {
    if (!options.has(FormatSettings.ENCRYPT_RSA_KEY)) {
      return Sensitive.NONE;
    }
    String file = options.get(FormatSettings.ENCRYPT_RSA_KEY);
    Sensitive key = FormatSettings.encryptionKey(TextFiles.read(Path.of(file)));
    if (key.isEmpty()) {
      throw LarderException.invalid("the encryption key in " + file + " is empty");
    }
    return key;
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
