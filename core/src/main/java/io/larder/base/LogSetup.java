package io.larder.base;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.LoggerContext;
import ch.qos.logback.classic.spi.Configurator;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.classic.spi.ThrowableProxyUtil;
import ch.qos.logback.core.ConsoleAppender;
import ch.qos.logback.core.LayoutBase;
import ch.qos.logback.core.encoder.LayoutWrappingEncoder;
import ch.qos.logback.core.spi.ContextAwareBase;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.Locale;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/**
 * Configures logging to standard error, as text or JSON. This is done in code because parsing an
 * XML configuration would slow down every start.
 */
public final class LogSetup extends ContextAwareBase implements Configurator {
  public static final String LEVEL_VARIABLE = "LARDER_LOG_LEVEL";
  public static final String FORMAT_VARIABLE = "LARDER_LOG_FORMAT";
  private static final String LARDER_LOGGER = "io.larder";

  private static volatile Level level = Level.toLevel(System.getenv(LEVEL_VARIABLE), Level.INFO);
  private static volatile boolean isJson = "json".equalsIgnoreCase(System.getenv(FORMAT_VARIABLE));

  public static void beVerbose() {
    useLevel("debug");
  }

  /** An unknown name means {@code info}, as it does in the variable. */
  static void useLevel(String name) {
    level = Level.toLevel(name, Level.INFO);
    ((LoggerContext) LoggerFactory.getILoggerFactory()).getLogger(LARDER_LOGGER).setLevel(level);
  }

  public static void useFormat(String name) {
    if (!name.strip().matches("(?i)text|json")) {
      throw LarderException.invalid("log-format: '" + name + "' is neither text nor json");
    }
    isJson = name.strip().equalsIgnoreCase("json");
  }

  /** Returns the environment variables that make a child process log as this one does. */
  public static Map<String, String> environment() {
    return Map.of(LEVEL_VARIABLE, level.toString(), FORMAT_VARIABLE, isJson ? "json" : "text");
  }

  @Override
  public ExecutionStatus configure(LoggerContext context) {
    var encoder = new LayoutWrappingEncoder<ILoggingEvent>();
    encoder.setContext(context);
    encoder.setLayout(new Lines());
    encoder.setCharset(UTF_8);
    encoder.start();
    var appender = new ConsoleAppender<ILoggingEvent>();
    appender.setContext(context);
    appender.setTarget("System.err");
    appender.setEncoder(encoder);
    appender.start();
    context.getLogger("ROOT").setLevel(Level.WARN);
    context.getLogger("ROOT").addAppender(appender);
    // This logger only warns that Larder's own resources have an alpha version.
    context
        .getLogger("io.fabric8.kubernetes.client.dsl.internal.VersionUsageUtils")
        .setLevel(Level.ERROR);
    // Azure's libraries log each failure, with a stack trace, before Larder explains it.
    context.getLogger("com.azure").setLevel(Level.OFF);
    context.getLogger("com.microsoft.aad").setLevel(Level.OFF);
    context.getLogger(LARDER_LOGGER).setLevel(level);
    return ExecutionStatus.DO_NOT_INVOKE_NEXT_IF_ANY;
  }

  private record Line(
      String time, String level, String logger, String message, @Nullable String stack) {}

  private static final class Lines extends LayoutBase<ILoggingEvent> {
    private static final DateTimeFormatter TIME =
        DateTimeFormatter.ofPattern("uuuu-MM-dd'T'HH:mm:ss.SSSX", Locale.ROOT)
            .withZone(ZoneOffset.UTC);

    @Override
    public String doLayout(ILoggingEvent event) {
      var line =
          new Line(
              TIME.format(event.getInstant()),
              event.getLevel().toString(),
              event.getLoggerName().substring(event.getLoggerName().lastIndexOf('.') + 1),
              event.getFormattedMessage(),
              event.getThrowableProxy() == null
                  ? null
                  : ThrowableProxyUtil.asString(event.getThrowableProxy()));
      return isJson
          ? Json.write(line) + "\n"
          : "%s %-5s %s: %s\n%s"
              .formatted(
                  line.time(),
                  line.level(),
                  line.logger(),
                  line.message(),
                  requireNonNullElse(line.stack(), ""));
    }
  }
}
