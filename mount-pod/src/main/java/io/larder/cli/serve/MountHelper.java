package io.larder.cli.serve;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.cli.LarderCommand;
import io.larder.config.Options;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import picocli.CommandLine;

/** Turns the call that mount(8) makes for a line of /etc/fstab into one of {@code larder mount}. */
public final class MountHelper {
  /** The options that are meant for mount(8) and systemd, and that Larder ignores. */
  private static final String IGNORED_OPTIONS =
      "|_netdev|nofail|auto|noauto|nouser|(x-|X-|comment=).*";

  private MountHelper() {}

  /**
   * Translates {@code SOURCE DIRECTORY [-fnsv] [-o OPTIONS]}. The result is empty with -f, which
   * asks for a dry run.
   */
  public static List<String> translate(List<String> arguments) {
    if (arguments.size() < 2) {
      throw LarderException.invalid("usage: mount.larder META-URL MOUNTPOINT [-o OPTIONS]");
    }
    CommandLine.Model.CommandSpec mount =
        requireNonNull(LarderCommand.parser("mount").getSubcommands().get("mount"))
            .getCommandSpec();
    var words = new ArrayList<>(List.of("mount", "--background"));
    for (Iterator<String> flags = arguments.listIterator(2); flags.hasNext(); ) {
      String flag = flags.next();
      if (flag.equals("-o") && flags.hasNext()) {
        Options.split(List.of(flags.next()))
            .filter(item -> !item.matches(IGNORED_OPTIONS))
            .forEach(
                item -> {
                  var own = mount.findOption("--" + item.split("=", 2)[0]);
                  words.addAll(
                      own != null && own.userObject() != null
                          ? List.of("--" + item)
                          : List.of("-o", item));
                });
      } else if (!flag.matches("-[fnsv]+")) {
        throw LarderException.invalid("mount.larder takes only -f, -n, -s, -v and -o");
      } else if (flag.contains("f")) {
        return List.of();
      }
    }
    if (!arguments.getFirst().equals("none")) {
      words.add(arguments.getFirst());
      // A source of "none" is left out, because secret-dir then has the URL.
    }
    words.add(arguments.get(1));
    return words;
  }
}
