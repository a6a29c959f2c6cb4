package io.larder.cli;

import static java.util.Objects.requireNonNull;

import org.jspecify.annotations.Nullable;
import picocli.AutoComplete;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder completion}, which prints a completion script for bash and zsh. */
@CommandLine.Command(
    name = "completion",
    description = "Print a script that completes commands in bash and zsh.")
final class CompletionCommand implements Runnable {
  @CommandLine.Spec private @Nullable CommandSpec spec;

  @Override
  public void run() {
    System.out.println(AutoComplete.bash("larder", requireNonNull(spec).root().commandLine()));
  }
}
