package io.larder.cli;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cli.aot.AotTrainingRun;
import io.larder.cli.aot.ServerTrainingRun;
import io.larder.cli.flags.SecretArguments;
import io.larder.cli.serve.MountCommand;
import io.larder.cli.serve.MountHelper;
import io.larder.cli.serve.PlainMountLine;
import io.larder.fuse.invalidation.NotifierMain;
import io.larder.supervisor.Daemonizer;
import io.larder.supervisor.EarlyServer;
import io.larder.supervisor.MountServer;
import io.larder.supervisor.Preloader;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import java.util.Optional;

/**
 * The entry point of {@code larder}. It exits with 0 on success, 1 on failure and 2 on wrong usage.
 */
public final class Main {
  public static final int FAILED = 1;
  static final int WRONG_USAGE = 2;

  private Main() {}

  public static void main(String[] arguments) {
    System.exit(run(arguments));
  }

  private static int run(String[] arguments) {
    try {
      // Only Larder and its build run these hidden subcommands. They bypass the parser, which is
      // slow to load.
      if (arguments.length == 2 && arguments[0].equals("serve")) {
        Preloader.start(Environment.SYSTEM);
        return arguments[1].equals(EarlyServer.NO_SOCKET_YET)
            ? EarlyServer.serve(Environment.SYSTEM)
            : MountServer.run(Environment.SYSTEM, Path.of(arguments[1]));
      } else if (arguments.length == 2 && arguments[0].equals("supervise")) {
        EarlyServer.start(Environment.SYSTEM);
        return Daemonizer.supervise(Environment.SYSTEM, Path.of(arguments[1])) ? 0 : FAILED;
      } else if (arguments.length == 2 && arguments[0].equals("rehearse")) {
        return AotTrainingRun.run(Path.of(arguments[1]));
      } else if (arguments.length == 1 && arguments[0].equals("rehearse-server")) {
        ServerTrainingRun.run();
        return 0;
      } else if (arguments.length == 1 && arguments[0].equals("notify")) {
        NotifierMain.run();
        return 0;
      }
      List<String> words = List.of(arguments);
      SecretArguments.hide(words);
      return switch (words.isEmpty() ? "" : words.getFirst()) {
        case "mount" -> mount(words);
        case "mount-helper" -> {
          List<String> translated = MountHelper.translate(words.subList(1, words.size()));
          yield translated.isEmpty() ? 0 : mount(translated);
        }
        default -> LarderCommand.execute(arguments);
      };
    } catch (LarderException e) {
      return report(e);
    } finally {
      EarlyServer.discard();
    }
  }

  private static int mount(List<String> words) {
    // This guesses whether the process will become a supervisor. A wrong guess costs only time.
    if (words.size() > 1
        && Collections.disjoint(words, List.of("-d", "--background", "-h", "--help"))) {
      EarlyServer.start(Environment.SYSTEM);
    }
    Optional<PlainMountLine> plain = PlainMountLine.parse(words.subList(1, words.size()));
    if (plain.isEmpty()) {
      return LarderCommand.execute(words.toArray(String[]::new));
    }
    MountCommand.run(plain.get());
    return 0;
  }

  /** Prints a failure, and returns its exit code. */
  static int report(LarderException failure) {
    System.err.println("larder: " + failure.getMessage());
    return failure.reason() == Reason.INVALID_INPUT ? WRONG_USAGE : FAILED;
  }
}
