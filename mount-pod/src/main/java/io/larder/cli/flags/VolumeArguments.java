package io.larder.cli.flags;

import io.larder.backend.volume.Volume;
import io.larder.base.Json;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import java.util.function.Consumer;
import picocli.CommandLine;

/** The arguments that the commands which report on a whole volume share. */
public final class VolumeArguments {
  /**
   * Options with few retries. A user is waiting, and would rather see an error than wait out an
   * outage.
   */
  public static final Options FAIL_FAST = Options.NONE.with(Settings.IO_RETRIES, "5");

  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

  @CommandLine.Parameters(
      arity = "0..1",
      paramLabel = "META-URL",
      description = "As in redis://HOST:6379/1.")
  private String metaUrl = "";

  public Access access() {
    return accessFlags.resolve(metaUrl);
  }

  public Volume open() {
    return Volume.open(Environment.SYSTEM, access(), FAIL_FAST);
  }

  public boolean wantsJson() {
    return json;
  }

  /** Prints the report as JSON if {@code --json} was given, and otherwise with the printer. */
  public <T> void show(T report, Consumer<T> printer) {
    show(report, printer, json);
  }

  public static <T> void show(T report, Consumer<T> printer, boolean json) {
    if (json) {
      System.out.println(Json.pretty(report));
    } else {
      printer.accept(report);
    }
  }
}
