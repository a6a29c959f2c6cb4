package io.larder.warmup;

import io.larder.config.PathPattern;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * A path with wildcards. It is split into a literal base directory and a pattern for the paths
 * beneath that.
 */
public final class Glob {
  private static final Pattern WILDCARD = Pattern.compile("[*?\\[{]");

  private final String text;
  private final int start;
  private final PathPattern pattern;

  /**
   * For each depth, the pattern that a directory must match for anything in it to match. It is
   * empty if the glob can match at any depth.
   */
  private final List<PathPattern> prefixes = new ArrayList<>();

  private final boolean hasAnyDepth;

  Glob(String text) {
    this.text = text;
    this.start = literalLength(text);
    String rest = text.substring(start);
    this.pattern = compile(rest, rest.length());
    this.hasAnyDepth = rest.contains("**") || rest.matches(".*\\{[^}]*/.*");
    for (int slash = rest.indexOf('/');
        slash > 0 && !hasAnyDepth;
        slash = rest.indexOf('/', slash + 1)) {
      prefixes.add(compile(rest, slash));
    }
  }

  /** Compiles the start of a glob. A comma is literal, unless the glob has braces. */
  private static PathPattern compile(String glob, int length) {
    String part = glob.substring(0, length);
    return PathPattern.of("/" + (glob.contains("{") ? part : part.replace(",", "\\,")));
  }

  static boolean hasWildcard(String text) {
    return WILDCARD.matcher(text).find();
  }

  /**
   * Returns the length of the directories before the first wildcard, including their last slash.
   */
  public static int literalLength(String text) {
    Matcher wildcard = WILDCARD.matcher(text);
    return wildcard.find() ? text.lastIndexOf('/', wildcard.start()) + 1 : text.length();
  }

  String directory() {
    return text.substring(0, start);
  }

  /**
   * Returns whether a path matches. It is relative to {@link #directory}, and begins with a slash.
   */
  boolean matches(Path path) {
    return pattern.matches(path);
  }

  /** Returns whether anything in this directory could match, and so whether it is worth listing. */
  boolean mayMatchBeneath(Path directory) {
    int depth = directory.getNameCount();
    return hasAnyDepth
        || depth == 0
        || (depth <= prefixes.size() && prefixes.get(depth - 1).matches(directory));
  }

  @Override
  public String toString() {
    return text;
  }
}
