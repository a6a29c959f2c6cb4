package io.larder.cli.flags;

import io.larder.config.Option;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.OptionSpec;

/**
 * Gives the parser the {@link Variables} of the flags that are fields of their command. The flags
 * that {@link Flags} declares have no field, and get theirs from {@link Variables#read}.
 */
public final class VariableDefaults implements CommandLine.IDefaultValueProvider {
  @Override
  public @Nullable String defaultValue(ArgSpec argument) {
    if (!(argument instanceof OptionSpec flag)
        || flag.userObject() == null
        || flag.usageHelp()
        || flag.versionHelp()
        || !flag.longestName().startsWith("--")
        || flag.longestName().equals(Variables.LOG_FORMAT)) {
      return null;
    }
    String name = flag.longestName().substring(2);
    if (flag.type() != boolean.class || Variables.valueOf(name).isEmpty()) {
      return Variables.valueOf(name).orElse(null);
    }
    Option<Boolean> onOrOff = Option.flag(name, "");
    return Variables.read(List.of(onOrOff)).get(onOrOff).toString();
  }
}
