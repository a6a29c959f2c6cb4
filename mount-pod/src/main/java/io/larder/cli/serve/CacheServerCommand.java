package io.larder.cli.serve;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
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

@CommandLine.Command(
    name = "cache-server",
    description = "Serve a cache group. It needs no FUSE and no privileges.",
    customSynopsis = {
      "larder cache-server --cache-group=NAME [OPTIONS] META-URL",
      "       larder cache-server --cache-group=NAME --meta=META-URL [OPTIONS] s3://BUCKET/PREFIX"
    },
    modelTransformer = CacheServerCommand.Declared.class)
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
        RuntimeDirectories.withCache(Flags.read(requireNonNull(spec), Settings.CACHE_SERVER));
    if (options.get(GroupSettings.NAME).isEmpty()) {
      throw LarderException.invalid("--cache-group is missing");
    }
    Launcher.fitHeap(options, spec.root().commandLine().getParseResult().originalArgs());
    ClientRuntime engine =
        ClientRuntime.startCacheServer(Environment.SYSTEM, backendFlags.resolve(target), options);
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  engine.close();
                  Runtime.getRuntime().halt(0); // A signal is the one way to end a server.
                }));
    while (true) {
      LockSupport.park();
    }
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, Settings.CACHE_SERVER);
    }
  }
}
