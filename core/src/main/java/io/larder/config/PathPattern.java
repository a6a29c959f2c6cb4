package io.larder.config;

import io.larder.base.LarderException;
import java.nio.file.FileSystems;
import java.nio.file.Path;
import java.nio.file.PathMatcher;
import java.util.regex.PatternSyntaxException;

/**
 * A glob for paths within a mount. It matches at any depth unless it begins with a slash. A pattern
 * that matches a directory also matches everything under it.
 */
public final class PathPattern {
  private final PathMatcher matcher;

  private PathPattern(PathMatcher matcher) {
    this.matcher = matcher;
  }

  public static PathPattern of(String text) {
    if (text.replaceAll("\\\\.|\\{[^}]*}|\\[[^]]*]", "").contains(",")) {
      throw LarderException.invalid(
          "'"
              + text
              + "' may be one pattern or several; separate them with ; or write a literal comma as"
              + " ?");
    }
    String glob = text.replaceFirst("^\\./", "/").replaceAll("/+", "/");
    String start = glob.startsWith("/") ? "" : "**/";
    // As in a shell, a/**/b also matches a/b.
    String whole =
        (start + glob).replaceFirst("/$", "").replace("**/**/", "**/").replace("/**/", "{/,/**/}");
    try {
      return new PathPattern(FileSystems.getDefault().getPathMatcher("glob:" + whole + "{,/**}"));
    } catch (PatternSyntaxException e) {
      throw LarderException.invalid(
          "'" + text + "' is not a pattern; a literal [, { or \\ needs a \\ before it");
    }
  }

  /** Tests a path, which must begin with a slash that stands for the root of the mount. */
  public boolean matches(Path path) {
    return matcher.matches(path);
  }
}
