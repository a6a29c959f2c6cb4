package io.larder.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.cli.flags.SecretArguments;
import io.larder.cli.serve.MountHelper;
import io.larder.output.Table;
import io.larder.output.Terminal;
import java.util.List;
import java.util.TreeSet;
import org.junit.jupiter.api.Test;

/**
 * Tests the parts of the command line that need no server: examples, fstab, tables and the masking
 * of secrets.
 */
class UsageTest {
  @Test
  void everyCommandHasAnExampleAndEveryExampleParses() {
    var shown = new TreeSet<>(List.of("help"));
    for (String example : Examples.ALL) {
      String[] words = example.replaceFirst("^larder ", "").replaceFirst(" >.*", "").split(" ", -1);
      shown.add(LarderCommand.parser(words[0]).parseArgs(words).subcommand().commandSpec().name());
    }
    assertThat(shown)
        .containsExactlyInAnyOrderElementsOf(LarderCommand.parser("").getSubcommands().keySet());
  }

  @Test
  void aLineOfFstabBecomesAMountInTheBackground() {
    assertThat(
            MountHelper.translate(
                List.of(
                    "none",
                    "/mnt/my data",
                    "-sn",
                    "-o",
                    "rw,_netdev,x-systemd.automount,secret-dir=/etc/keys,cache-dir=/{a,b},nofail")))
        .containsExactly(
            "mount",
            "--background",
            "-o",
            "rw",
            "--secret-dir=/etc/keys",
            "-o",
            "cache-dir=/{a,b}",
            "/mnt/my data");
    assertThat(MountHelper.translate(List.of("redis://host/1", "/mnt", "-f"))).isEmpty();
  }

  @Test
  void aNarrowTerminalDropsColumnsAndNamesCannotInjectEscapes() {
    var table = new Table("NAME", ">BYTES", "ADDRESS");
    table.add("a\033[2J", "1", "somewhere");
    assertThat(table.lines(new Terminal(80, 24, false, false)))
        .containsExactly("NAME   BYTES  ADDRESS", "a?[2J      1  somewhere");
    assertThat(table.lines(new Terminal(20, 24, false, false)))
        .containsExactly("NAME   BYTES", "a?[2J      1");
  }

  @Test
  void secretsAreMaskedHoweverTheyAreGiven() {
    assertThat(
            SecretArguments.mask(
                List.of(
                    "redis://:p@ss/word@host:6379/1",
                    "--meta=rediss://user:secret@host",
                    "redis://host:6379/1",
                    "--secret-key",
                    "key",
                    "--secret-key=key",
                    "--secret-dir=/etc/keys",
                    "/mnt/a@b")))
        .containsExactly(
            "redis://:*@host:6379/1",
            "--meta=rediss://user:*@host",
            "redis://host:6379/1",
            "--secret-key",
            "*",
            "--secret-key=*",
            "--secret-dir=/etc/keys",
            "/mnt/a@b");
  }
}
