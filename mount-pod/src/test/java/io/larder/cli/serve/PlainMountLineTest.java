package io.larder.cli.serve;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.cli.LarderCommand;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.Variables;
import io.larder.config.Settings;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import picocli.CommandLine;

/** Checks that a line that bypasses picocli means what it would mean to picocli. */
class PlainMountLineTest {
  private static final List<String> WORDS =
      List.of(
          ("-d --background --log /a/log --log=/b -o ro,subdir=/a -oro --read-only"
               + " --read-only=false --read-only=yes true --cache-size 10G --cache-size=5"
               + " --cache-size=many --cache-size= --subdir --subdir=/a=b --subdir=-d -- - -5 @file"
               + " \"quoted\" --subdir=${HOME} --verbose --help --unknown=1")
              .split(" ", -1));

  private static Optional<PlainMountLine> parse(String line) {
    return PlainMountLine.parse(List.of(line.split(" ", -1)), _ -> false);
  }

  @Test
  void everyLineThatItAcceptsMeansTheSameToPicocli() {
    var random = new Random(1);
    CommandLine parser = LarderCommand.parser("mount");
    int accepted = 0;
    for (int round = 0; round < 3000; round++) {
      var words = new ArrayList<>(List.of("redis://host/1", "/mnt"));
      for (int extra = random.nextInt(5); extra > 0; extra--) {
        words.add(random.nextInt(words.size() + 1), WORDS.get(random.nextInt(WORDS.size())));
      }
      PlainMountLine plain = PlainMountLine.parse(words, _ -> false).orElse(null);
      if (plain != null) {
        accepted++;
        CommandLine.ParseResult result =
            parser
                .parseArgs(Stream.concat(Stream.of("mount"), words.stream()).toArray(String[]::new))
                .subcommand();
        assertThat(
                List.of(
                    plain.background(),
                    Path.of(plain.log() == null ? "" : plain.log()),
                    plain.mountOptions(),
                    plain.typed().items(),
                    plain.arguments()))
            .as("%s", words)
            .isEqualTo(
                List.of(
                    result.matchedOptionValue("-d", false),
                    result.matchedOptionValue("--log", Path.of("")),
                    result.matchedOptionValue("-o", List.of()),
                    Flags.typed(result.commandSpec(), Settings.MOUNT).items(),
                    result.matchedPositionalValue(0, List.of())));
      }
    }
    assertThat(accepted).isGreaterThan(700);
  }

  @ParameterizedTest
  @ValueSource(strings = {"url /mnt", "-d --log a -o ro --cache-size 1G --writeback url /mnt"})
  void usualLinesArePlain(String line) {
    assertThat(parse(line)).isPresent();
  }

  @Test
  void theVariableOfEveryFlagThatIsAFieldLeavesTheLineToPicocli() {
    assertThat(
            LarderCommand.parser("mount").getSubcommands().get("mount").getCommandSpec().options())
        .filteredOn(flag -> flag.userObject() != null && !flag.usageHelp() && !flag.versionHelp())
        .map(flag -> flag.longestName())
        .filteredOn(name -> name.startsWith("--") && !name.equals(Variables.LOG_FORMAT))
        .isNotEmpty()
        .allSatisfy(
            name ->
                assertThat(PlainMountLine.parse(List.of("url", "/mnt"), name.substring(2)::equals))
                    .isEmpty());
  }
}
