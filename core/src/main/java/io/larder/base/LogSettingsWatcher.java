package io.larder.base;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Changes the logging of a running process when files change, such as those in which the kubelet
 * presents a pod's annotations. Each file has the name of the variable that it stands for.
 */
public final class LogSettingsWatcher {
  /** The variable that names the directory of the files. */
  public static final String DIRECTORY_VARIABLE = "LARDER_LOG_SETTINGS";

  private static final Logger LOG = LoggerFactory.getLogger(LogSettingsWatcher.class);
  private static final Duration INTERVAL = Duration.ofSeconds(2);

  private final Path directory;
  private final Map<String, String> lastValues;

  private LogSettingsWatcher(Path directory, Map<String, String> variables) {
    this.directory = directory;
    lastValues = new HashMap<>(variables);
  }

  /**
   * Starts to watch, if the process's variables name a directory. A file that still says what its
   * variable said has no effect, so flags keep their precedence.
   */
  public static Optional<Periodic> start(Environment env, Map<String, String> variables) {
    return Optional.ofNullable(variables.get(DIRECTORY_VARIABLE))
        .map(directory -> new LogSettingsWatcher(Path.of(directory), variables))
        .map(watcher -> env.every("log-settings", INTERVAL, watcher::check));
  }

  private void check() {
    check(LogSetup.FORMAT_VARIABLE, LogSetup::useFormat);
    check(LogSetup.LEVEL_VARIABLE, LogSetup::useLevel);
  }

  private void check(String name, Consumer<String> apply) {
    try {
      Path file = directory.resolve(name);
      String value = Files.exists(file) ? TextFiles.read(file).strip() : "";
      if (!value.isEmpty() && !value.equals(lastValues.put(name, value))) {
        apply.accept(value);
        LOG.info("{} is now {}", name, value);
      }
    } catch (LarderException e) {
      LOG.warn("cannot change the logging: {}", e.getMessage());
    }
  }
}
