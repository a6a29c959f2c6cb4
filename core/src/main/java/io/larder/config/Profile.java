package io.larder.config;

import io.larder.base.LarderException;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * A set of defaults for one kind of workload. An option that the user sets overrides its profile.
 */
public enum Profile {
  NONE(Map.of()),
  TRAINING(Map.of("watch", "true", "negative-entry-cache", "1s")),
  SERVING(Map.of("eager-size", "64M", "max-readahead", "128M", "prefetch", "8")),
  CHECKPOINT(Map.of("max-uploads", "64", "fill-group-cache", "true"));

  public static final Option<Profile> OPTION =
      new Option<>(
          "profile",
          "NAME",
          "none",
          "A set of defaults for a kind of workload: training, serving or checkpoint.",
          Profile::parse);

  @SuppressWarnings("ImmutableEnumChecker")
  private final Map<String, String> defaults;

  Profile(Map<String, String> defaults) {
    this.defaults = defaults;
  }

  private static Profile parse(String text) {
    List<String> names =
        Arrays.stream(values()).map(profile -> profile.name().toLowerCase(Locale.ROOT)).toList();
    String name = text.strip().toLowerCase(Locale.ROOT);
    if (!names.contains(name)) {
      throw LarderException.invalid(
          "'"
              + text
              + "' is not training, serving or checkpoint"
              + Spelling.suggest(name, names).orElse(""));
    }
    return values()[names.indexOf(name)];
  }

  @Nullable String defaultOf(Option<?> option, boolean hasGroup) {
    return hasGroup || !option.name().equals(GroupSettings.FILL.name())
        ? defaults.get(option.name())
        : null;
  }
}
