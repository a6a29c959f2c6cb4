package io.larder.cli.flags;

import io.larder.backend.Backend;
import io.larder.base.concurrent.Environment;
import java.util.function.Consumer;
import picocli.CommandLine;

/** The arguments that the commands which report on either a volume or a bucket share. */
public final class BackendArguments {
  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  @CommandLine.Mixin private BackendFlags backendFlags = new BackendFlags();

  @CommandLine.Parameters(
      arity = "0..1",
      paramLabel = BackendFlags.TARGET,
      description = BackendFlags.TARGET_HELP)
  private String target = "";

  public Backend open() {
    return Backend.open(
        Environment.SYSTEM, backendFlags.resolve(target), VolumeArguments.FAIL_FAST);
  }

  public <T> void show(T report, Consumer<T> printer) {
    VolumeArguments.show(report, printer, json);
  }
}
