package io.larder.operator.warmup;

import static java.util.Objects.requireNonNullElse;

import com.cronutils.model.CronType;
import com.cronutils.model.definition.CronDefinitionBuilder;
import com.cronutils.model.time.ExecutionTime;
import com.cronutils.parser.CronParser;
import io.larder.base.LarderException;
import io.larder.crds.WarmupJob;
import java.time.DateTimeException;
import java.time.Instant;
import java.time.ZoneId;
import java.util.Map;
import java.util.Optional;

/** Computes from a WarmupJob's cron schedule when it runs again. */
final class Schedule {
  private static final CronParser PARSER =
      new CronParser(CronDefinitionBuilder.instanceDefinitionFor(CronType.UNIX));

  private static final Map<String, String> NAMED =
      Map.of(
          "@hourly",
          "0 * * * *",
          "@daily",
          "0 0 * * *",
          "@midnight",
          "0 0 * * *",
          "@weekly",
          "0 0 * * 0",
          "@monthly",
          "0 0 1 * *",
          "@yearly",
          "0 0 1 1 *",
          "@annually",
          "0 0 1 1 *");

  private Schedule() {}

  /** Returns the first scheduled time after the given one, or empty if there is no schedule. */
  static Optional<Instant> next(WarmupJob.Spec spec, Instant after) {
    if (spec.schedule() == null) {
      return Optional.empty();
    }
    String text = spec.schedule().strip();
    try {
      ZoneId zone = ZoneId.of(requireNonNullElse(spec.timeZone(), "UTC").strip());
      return ExecutionTime.forCron(PARSER.parse(NAMED.getOrDefault(text, text)))
          .nextExecution(after.atZone(zone))
          .map(Instant::from);
    } catch (DateTimeException e) {
      throw LarderException.invalid(
          "timeZone: '" + spec.timeZone() + "' is not a name such as Europe/Berlin");
    } catch (IllegalArgumentException e) {
      throw LarderException.invalid(
          "schedule: '" + text + "' is not five fields such as '0 3 * * *': " + e.getMessage());
    }
  }
}
