package io.larder.operator.revision;

import java.util.regex.Pattern;

/** Compares and rewrites the names of container images. */
final class Images {
  /** A tag, a digest or both. The colon of a registry's port is followed by a slash. */
  private static final Pattern VERSION = Pattern.compile("(:[^/@]+)?(@.*)?$");

  private Images() {}

  /** Whether two names mean one image, as {@code redis} and {@code docker.io/library/redis} do. */
  static boolean areSame(String one, String other) {
    return shortName(one).equals(shortName(other));
  }

  private static String shortName(String image) {
    return image
        .replaceFirst("^((index\\.)?docker\\.io/)?(library/)?", "")
        .replaceFirst(":latest$", "");
  }

  /**
   * Returns the name to patch into a pod that was asked to run {@code asked} and has {@code
   * actual}. They differ if a webhook has pointed the pod at a mirror. Many such webhooks see only
   * new pods, so another version of the same repository is taken from the same mirror.
   */
  static String successor(String asked, String actual, String wanted) {
    String repository = repositoryOf(wanted);
    return !areSame(repositoryOf(asked), repositoryOf(actual))
            && areSame(repositoryOf(asked), repository)
        ? repositoryOf(actual) + wanted.substring(repository.length())
        : wanted;
  }

  private static String repositoryOf(String image) {
    return VERSION.matcher(image).replaceFirst("");
  }
}
