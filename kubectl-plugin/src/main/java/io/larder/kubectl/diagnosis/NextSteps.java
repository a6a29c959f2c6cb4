package io.larder.kubectl.diagnosis;

import static java.util.Objects.requireNonNull;

import io.larder.doctor.Finding;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.stream.Stream;

/**
 * Makes findings whose next step follows from their cause alone. The same cause can show in a
 * condition, an event or a mount's health, so the steps are listed once, in {@code
 * next-steps.properties}.
 */
final class NextSteps {
  private static final String OTHERWISE =
      "Fix what the message names; 'kubectl describe' shows its events.";
  private static final Map<String, String> BY_CAUSE = load();

  private NextSteps() {}

  private static Map<String, String> load() {
    var lines = new Properties();
    try (InputStream file =
        requireNonNull(NextSteps.class.getResourceAsStream("next-steps.properties"))) {
      lines.load(file);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    var steps = new HashMap<String, String>();
    for (String causes : lines.stringPropertyNames()) {
      Stream.of(causes.split(",", -1))
          .forEach(cause -> steps.put(cause, lines.getProperty(causes)));
    }
    return Map.copyOf(steps);
  }

  static Finding problem(String subject, String cause, String text) {
    return Finding.problem(subject, cause, text, BY_CAUSE.getOrDefault(cause, OTHERWISE));
  }

  static Finding warning(String subject, String cause, String text) {
    return Stage.asWarning(problem(subject, cause, text));
  }
}
