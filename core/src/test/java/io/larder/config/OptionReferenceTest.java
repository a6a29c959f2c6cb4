package io.larder.config;

import io.larder.testkit.GeneratedPage;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;

/** Checks that the manual's page of options matches the code, and regenerates it on request. */
class OptionReferenceTest {
  private static String section(String title, List<Option<?>> options) {
    return "\n## "
        + title
        + "\n\n| Option | Default | Meaning |\n|---|---|---|\n"
        + options.stream()
            .map(
                option ->
                    GeneratedPage.row(
                        GeneratedPage.code(
                            option.name() + (option.isFlag() ? "" : "=" + option.label())),
                        option.isFlag() ? "" : GeneratedPage.code(option.defaultText()),
                        option.help()))
            .collect(Collectors.joining());
  }

  @Test
  void theManualListsEveryOptionAndProfile() {
    String profiles =
        Arrays.stream(Profile.values())
            .filter(profile -> profile != Profile.NONE)
            .map(
                profile ->
                    GeneratedPage.row(
                        GeneratedPage.code(profile.name().toLowerCase(Locale.ROOT)),
                        Settings.MOUNT.stream()
                            .filter(option -> profile.defaultOf(option, true) != null)
                            .map(
                                option ->
                                    GeneratedPage.code(
                                        option.name() + "=" + profile.defaultOf(option, true)))
                            .collect(Collectors.joining(", "))))
            .collect(Collectors.joining());
    GeneratedPage.requireCurrent(
        "docs/reference/options.md",
        "# Options\n\n[The command line](../command-line.md#options) says how to write them.\n"
            + section("Mounts and cache servers", Settings.CACHE_SERVER)
            + section(
                "Mounts",
                Settings.MOUNT.stream()
                    .filter(
                        option ->
                            !Settings.CACHE_SERVER.contains(option)
                                && !BucketSettings.MOUNT_ONLY.contains(option))
                    .toList())
            + section("Mounts of a bucket", BucketSettings.MOUNT_ONLY)
            + "\n"
            + "## Profiles\n\n"
            + "An option that you set overrides the profile. A profile sets `fill-group-cache`"
            + " only on a mount that has a cache group.\n\n"
            + "| `profile` | Sets |\n"
            + "|---|---|\n"
            + profiles);
  }
}
