package io.larder.config;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The values that a user gave to options. It is immutable, and each value was validated when it was
 * added.
 */
public final class Options {
  public static final Options NONE = new Options(new TreeMap<>());

  private static final Pattern ITEM =
      Pattern.compile("-*([^=\\s]*)(?:\\s*=\\s*(.*)|\\s+(.*))?", Pattern.DOTALL);

  /** Options of mount(8) that are ignored, because every Larder mount already behaves that way. */
  private static final Set<String> ALWAYS_SO =
      Set.of("defaults", "rw", "default_permissions", "noatime", "nosuid", "nodev");

  private final SortedMap<String, String> given;

  private Options(SortedMap<String, String> given) {
    this.given = given;
  }

  /**
   * Parses items such as {@code cache-size=1024}. It also accepts leading dashes, upper case in the
   * name, an underscore for a dash, a space for the equals sign, and quotes around the value. If an
   * option is repeated, the last value wins.
   */
  public static Options parse(List<Option<?>> known, List<String> items) {
    Options options = NONE;
    for (String item : items) {
      Matcher parts = ITEM.matcher(item.strip());
      if (item.isBlank() || !parts.matches()) {
        continue;
      }
      Option<?> option = find(known, nameOf(item));
      String value = parts.group(2) != null ? parts.group(2) : parts.group(3);
      if (value == null && !option.isFlag()) {
        throw LarderException.invalid(
            option.name() + " needs a value, as in " + option.name() + "=" + option.label());
      }
      options =
          options.with(
              option, value == null ? "true" : value.replaceFirst("^([\"'])(.*)\\1$", "$2"));
    }
    return options;
  }

  private static String nameOf(String item) {
    Matcher parts = ITEM.matcher(item.strip());
    return parts.matches() ? parts.group(1).toLowerCase(Locale.ROOT).replace('_', '-') : "";
  }

  /** Parses {@code mountOptions}, in which one item may hold several comma-separated options. */
  public static Options parseMountOptions(List<Option<?>> known, List<String> items) {
    return parse(
        known,
        split(items)
            .filter(
                item ->
                    !ALWAYS_SO.contains(item.strip())
                        && !JuiceFsOptions.WITHOUT_EFFECT.contains(nameOf(item)))
            .map(item -> item.strip().equals("ro") ? Settings.READ_ONLY.name() : item)
            .toList());
  }

  /**
   * Returns a warning that names the JuiceFS options that {@link #parseMountOptions} ignores, if
   * there are any.
   */
  public static Optional<String> warningFor(List<String> items) {
    return Optional.of(
            split(items)
                .map(Options::nameOf)
                .filter(JuiceFsOptions.WITHOUT_EFFECT::contains)
                .distinct()
                .collect(Collectors.joining(", ")))
        .filter(names -> !names.isEmpty())
        .map(names -> "these options of JuiceFS have no effect in Larder: " + names);
  }

  /**
   * Splits items at commas, with two exceptions. A comma before a digit stays in its number, whose
   * parser refuses it as ambiguous. A comma between braces stays in its pattern.
   */
  public static Stream<String> split(List<String> items) {
    return items.stream().flatMap(item -> Arrays.stream(item.split(",(?!\\d|[^{}]*})", -1)));
  }

  private static Option<?> find(List<Option<?>> known, String name) {
    return known.stream()
        .filter(option -> option.name().equals(name))
        .findFirst()
        .orElseThrow(
            () ->
                JuiceFsOptions.UNSUPPORTED.contains(name)
                    ? LarderException.unsupported(
                        "JuiceFS's option '" + name + "' is not supported")
                    : LarderException.invalid(
                        "there is no option '"
                            + name
                            + "'"
                            + Spelling.suggest(name, known.stream().map(Option::name).toList())
                                .orElse("")));
  }

  public <T> T get(Option<T> option) {
    return option.parse(requireNonNullElse(textOf(option), option.defaultText()));
  }

  /**
   * Returns whether the user set the option, either directly or through a profile or {@code
   * sealed}.
   */
  public boolean has(Option<?> option) {
    return textOf(option) != null;
  }

  private @Nullable String textOf(Option<?> option) {
    String text = given.get(option.name());
    if (text == null && !given.getOrDefault(SealedSettings.SEALED.name(), "").isEmpty()) {
      text = SealedSettings.defaultOf(option);
    }
    String profile = given.get(Profile.OPTION.name());
    return profile == null || text != null
        ? text
        : Profile.OPTION
            .parse(profile)
            .defaultOf(option, !given.getOrDefault(GroupSettings.NAME.name(), "").isEmpty());
  }

  public Options with(Option<?> option, String value) {
    var _ = option.parse(value);
    var changed = new TreeMap<>(given);
    changed.put(option.name(), value);
    return new Options(changed);
  }

  /** Returns the text that the option itself was given, as opposed to one from a profile. */
  public Optional<String> given(Option<?> option) {
    return Optional.ofNullable(given.get(option.name()));
  }

  /** Returns a copy in which the option is as it is in the other options, whether set or not. */
  public Options withValueOf(Option<?> option, Options others) {
    var changed = new TreeMap<>(given);
    changed.compute(option.name(), (name, _) -> others.given.get(name));
    return new Options(changed);
  }

  public Options overriddenBy(Options others) {
    var merged = new TreeMap<>(given);
    merged.putAll(others.given);
    return new Options(merged);
  }

  /**
   * Returns the values as {@code name=value}, sorted by name. {@link #restore} parses them again.
   */
  public List<String> items() {
    return given.entrySet().stream().map(item -> item.getKey() + "=" + item.getValue()).toList();
  }

  /** Parses the result of {@link #items}, and keeps every value exactly as it was. */
  public static Options restore(List<Option<?>> known, List<String> items) {
    Options options = NONE;
    for (String item : items) {
      int equals = item.indexOf('=');
      options = options.with(find(known, item.substring(0, equals)), item.substring(equals + 1));
    }
    return options;
  }
}
