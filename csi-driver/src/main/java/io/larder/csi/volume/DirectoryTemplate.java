package io.larder.csi.volume;

import static java.util.Objects.requireNonNullElse;
import static java.util.Objects.requireNonNullElseGet;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.base.LarderException;
import io.larder.config.Spelling;
import io.larder.crds.Dataset;
import java.util.List;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * The parameter {@code pathPattern}, a template for the path of a claim's directory. A value that
 * comes from the claim can only be a single path component or part of one, so a claim cannot choose
 * a directory outside the template.
 */
public record DirectoryTemplate(String text) {
  public static final DirectoryTemplate DEFAULT = new DirectoryTemplate("${pv.name}");

  /**
   * Also accepts the spelling of JuiceFS's driver, with a leading dot and capitals: <code>
   * ${.PVC.name}</code>.
   */
  private static final Pattern VARIABLE =
      Pattern.compile("\\$\\{\\s*\\.?((?i:pvc?))\\.([^}\\s]*)\\s*}");

  private static final List<String> KNOWN = List.of("pv.name", "pvc.name", "pvc.namespace");

  /**
   * Returns the path's components, from the root of the file system. {@code claim} is null if the
   * request names none.
   */
  public List<String> resolve(String volumeName, @Nullable ObjectMeta claim) {
    if (VARIABLE.matcher(text).replaceAll("").contains("${") || !VARIABLE.matcher(text).find()) {
      throw LarderException.invalid(
          "pathPattern '"
              + text
              + "' must be made with ${pv.name}, ${pvc.namespace}, ${pvc.name}, ${pvc.labels.KEY}"
              + " or ${pvc.annotations.KEY}");
    }
    List<String> names =
        VolumeParameters.splitPath(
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
    if (names.indexOf(Dataset.RESERVED_DIRECTORY) == 0) {
      throw LarderException.invalid(
          "pathPattern leads into /"
              + Dataset.RESERVED_DIRECTORY
              + ", which holds the images of Datasets");
    } else if (names.indexOf(VolumeTree.SNAPSHOTS) == 0) {
      throw LarderException.invalid(
          "pathPattern leads into /" + VolumeTree.SNAPSHOTS + ", which holds the snapshots");
    }
    return names;
  }

  private static String valueOf(String variable, String volumeName, @Nullable ObjectMeta claim) {
    String[] parts = variable.split("\\.", 3);
    ObjectMeta metadata = requireNonNullElseGet(claim, ObjectMeta::new);
    return switch (parts.length == 3 ? parts[0] + "." + parts[1] + ".KEY" : variable) {
      case "pv.name" -> volumeName;
      case "pvc.name" -> requireNonNullElse(metadata.getName(), "");
      case "pvc.namespace" -> requireNonNullElse(metadata.getNamespace(), "");
      case "pvc.labels.KEY" -> metadata.getLabels().getOrDefault(parts[2], "");
      case "pvc.annotations.KEY" -> metadata.getAnnotations().getOrDefault(parts[2], "");
      default ->
          throw LarderException.invalid(
              "pathPattern has no variable '"
                  + variable
                  + "'"
                  + Spelling.suggest(variable, KNOWN).orElse(""));
    };
  }
}
