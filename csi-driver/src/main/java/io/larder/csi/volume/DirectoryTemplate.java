package io.larder.csi.volume;

import static java.util.Objects.requireNonNullElse;
import static java.util.Objects.requireNonNullElseGet;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.larder.base.LarderException;
import io.larder.config.Spelling;
import java.util.List;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** Names a claim's directory. What a claim supplies is always one name, or part of one. */
public record DirectoryTemplate(String text) {
  public static final DirectoryTemplate DEFAULT = new DirectoryTemplate("${pv.name}");

  /** JuiceFS's driver writes a dot first, and also takes capitals. */
  private static final Pattern VARIABLE =
      Pattern.compile("\\$\\{\\s*\\.?((?i:pvc?))\\.([^}\\s]*)\\s*}");

  private static final List<String> KNOWN = List.of("pv.name", "pvc.name", "pvc.namespace");

  /** The names on the way from the top of the volume. The claim is null if the caller has none. */
  public List<String> resolve(String volumeName, @Nullable ObjectMeta claim) {
    if (VARIABLE.matcher(text).replaceAll("").contains("${") || !VARIABLE.matcher(text).find()) {
      throw LarderException.invalid(
          "pathPattern '"
              + text
              + "' must be made with ${pv.name}, ${pvc.namespace}, ${pvc.name}, ${pvc.labels.KEY}"
              + " or ${pvc.annotations.KEY}");
    }
    return VolumeParameters.namesOf(
        VARIABLE
            .matcher(text.strip())
            .replaceAll(
                variable -> {
                  String name =
                      variable.group(1).toLowerCase(Locale.ROOT) + "." + variable.group(2);
                  String value = valueOf(name, volumeName, claim);
                  if (value.isBlank()
                      || value.equals(".")
                      || value.equals("..")
                      || value.contains("/")
                      || value.chars().anyMatch(Character::isISOControl)) {
                    throw LarderException.invalid(
                        "pathPattern needs "
                            + name
                            + " to be the name of a directory, and it is '"
                            + value
                            + "'");
                  }
                  return Matcher.quoteReplacement(value);
                }));
  }

  private static String valueOf(String variable, String volumeName, @Nullable ObjectMeta claim) {
    String[] parts = variable.split("\\.", 3);
    ObjectMeta about = requireNonNullElseGet(claim, ObjectMeta::new);
    return switch (parts.length == 3 ? parts[0] + "." + parts[1] + ".KEY" : variable) {
      case "pv.name" -> volumeName;
      case "pvc.name" -> requireNonNullElse(about.getName(), "");
      case "pvc.namespace" -> requireNonNullElse(about.getNamespace(), "");
      case "pvc.labels.KEY" -> about.getLabels().getOrDefault(parts[2], "");
      case "pvc.annotations.KEY" -> about.getAnnotations().getOrDefault(parts[2], "");
      default ->
          throw LarderException.invalid(
              "pathPattern has no variable '"
                  + variable
                  + "'"
                  + Spelling.suggest(variable, KNOWN).orElse(""));
    };
  }
}
