package io.larder.e2e.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests the help texts and the handling of arguments, through the real launcher script. */
@Tag("slow")
class HelpTest {
  @Test
  void helpListsEveryCommandAndEachCommandPrintsItsHelpWithoutWarnings() {
    Command.Result top = Larder.command("--help").run();
    List<String> commands =
        Pattern.compile("(?m)^  ([a-z][a-z-]+)  ")
            .matcher(top.out())
            .results()
            .map(line -> line.group(1))
            .toList();
    assertThat(commands)
        .contains("format", "mount", "cache-server", "warmup", "quota", "completion")
        .hasSizeGreaterThan(18);
    assertThat(Larder.command("-h").output()).isEqualTo(top.out().strip());
    assertThat(Larder.command("help").output()).isEqualTo(top.out().strip());

    commands.parallelStream()
        .forEach(
            command -> {
              Command.Result help = Larder.command(command, "--help").run();
              assertThat(help.err()).as(command).isEmpty();
              assertThat(help.exitCode()).as(command).isZero();
              assertThat(help.out()).contains("larder " + command).doesNotContain("%%", "%n");
            });
  }

  @Test
  void noProcessShowsASecretInItsArguments() throws IOException {
    TestVolume volume = Larder.format();
    List<String> keys =
        List.of("--access-key=" + S3Server.ACCESS_KEY, "--secret-key", S3Server.SECRET_KEY);
    try (Mount mount = Larder.mount(volume, keys);
        Daemon member = Larder.cacheServer(volume, keys, "--memory-limit=1G")) {
      for (ProcessHandle process : List.of(mount.daemon().handle(), member.handle())) {
        assertThat(Files.readString(Path.of("/proc/" + process.pid() + "/cmdline")))
            .contains("io.larder.cli.Main", volume.metaUrl().replace(RedisServer.PASSWORD, "*"))
            .doesNotContain("MARKER");
      }
    }
  }
}
