package io.larder.cli.serve;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.LogSettingsWatcher;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.BackendFlags;
import io.larder.cli.flags.Flags;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.runtime.ClientRuntime;
import io.larder.supervisor.Launcher;
import io.larder.supervisor.RuntimeDirectories;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/**
 * {@code larder cache-server}, which runs a member of a cache group, without a mount, until it gets
 * a signal.
 */
@CommandLine.Command(
    name = "cache-server",
    description = "Serve a cache group. It needs no FUSE and no privileges.",
    customSynopsis = {
      "larder cache-server --cache-group=NAME [OPTIONS] META-URL",
      "       larder cache-server --cache-group=NAME --meta=META-URL [OPTIONS] s3://BUCKET/PREFIX"
    },
    modelTransformer = CacheServerCommand.OptionFlags.class)
public final class CacheServerCommand implements Runnable {
  @CommandLine.Spec private @Nullable CommandSpec spec;
  @CommandLine.Mixin private BackendFlags backendFlags = new BackendFlags();

  @CommandLine.Parameters(
      arity = "0..1",
      paramLabel = BackendFlags.TARGET,
      description = BackendFlags.TARGET_HELP)
  private String target = "";

  @Override
  public void run() {
    Options options =
        RuntimeDirectories.withDefaultCacheDir(
            Flags.read(requireNonNull(spec), Settings.CACHE_SERVER));
    if (options.get(GroupSettings.NAME).isEmpty()) {
      throw LarderException.invalid("--cache-group is missing");
    }
    Launcher.restartIfHeapDiffers(
        options, spec.root().commandLine().getParseResult().originalArgs());
    ClientRuntime runtime =
        ClientRuntime.startCacheServer(Environment.SYSTEM, backendFlags.resolve(target), options);
    var _ = LogSettingsWatcher.start(Environment.SYSTEM, System.getenv());
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  runtime.close();
                  // A signal is the normal way to stop a server, so the exit code is 0.
                  Runtime.getRuntime().halt(0);
                }));
    while (true) {
      LockSupport.park();
    }
  }

  /** Adds the typed options to the command as flags. */
  static final class OptionFlags implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, Settings.CACHE_SERVER);
    }
  }
}
