package io.larder.objectstore.s3;

import java.time.DateTimeException;
import java.time.Instant;
import java.time.LocalDateTime;
import java.time.OffsetDateTime;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.time.temporal.ChronoField;
import java.time.temporal.TemporalAccessor;
import org.jspecify.annotations.Nullable;

/** Reads the times in listings and headers, in the forms that servers use. */
final class ServerTimes {
  private static final int LAST_YEAR = 9999;

  private ServerTimes() {}

  /** Returns {@link Instant#EPOCH} for a time that is missing, malformed or absurd. */
  static Instant parse(@Nullable String text) {
    if (text == null) {
      return Instant.EPOCH;
    }
    String time = text.strip();
    try {
      OffsetDateTime parsed =
          time.contains(",")
              ? OffsetDateTime.parse(time, DateTimeFormatter.RFC_1123_DATE_TIME)
              : parseIso(time.replace(' ', 'T'));
      return parsed.getYear() > LAST_YEAR || parsed.toEpochSecond() < 0
          ? Instant.EPOCH
          : parsed.toInstant();
    } catch (DateTimeException _) {
      return Instant.EPOCH;
    }
  }

  private static OffsetDateTime parseIso(String time) {
    TemporalAccessor parsed = DateTimeFormatter.ISO_DATE_TIME.parse(time);
    return parsed.isSupported(ChronoField.OFFSET_SECONDS)
        ? OffsetDateTime.from(parsed)
        : LocalDateTime.from(parsed).atOffset(ZoneOffset.UTC);
  }
}
