package io.larder.config;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import java.io.IOException;
import java.nio.file.DirectoryIteratorException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.TreeSet;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.regex.PatternSyntaxException;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * The value of {@code cache-dir}: a list of directories that may contain globs. An empty list means
 * memory.
 */
public record CacheDirectories(List<Path> patterns) {
  private static final int MAX_DIRECTORIES = 256;
  private static final Pattern BRACES =
      Pattern.compile("\\{(?:(\\d{1,6})\\.\\.(\\d{1,6})|([^{}]*,[^{}]*))}");
  private static final Pattern GLOB = Pattern.compile("[*?\\[]");

  static CacheDirectories parse(String text) {
    List<String> items =
        Arrays.stream(text.split("[:;]", -1))
            .map(String::strip)
            .filter(item -> !item.isEmpty())
            .toList();
    if (text.indexOf('\0') >= 0 || items.isEmpty()) {
      throw LarderException.invalid("'" + text + "' names no directory");
    } else if (text.replaceAll("\\{[^}]*}", "").matches("(?s).*,\\s*/.*")) {
      throw LarderException.invalid("'" + text + "' has a comma between directories; write : or ;");
    } else if (items.stream().anyMatch("memory"::equalsIgnoreCase)) {
      if (items.size() > 1) {
        throw LarderException.invalid(
            "'memory' cannot be joined with directories; a directory of that name is ./memory");
      }
      return new CacheDirectories(List.of());
    }
    var expanded = new ArrayList<String>();
    // A shell does not expand the tilde in --cache-dir=~/cache, so it is expanded here.
    items.forEach(
        item ->
            expand(
                item.startsWith("~/") ? System.getProperty("user.home") + item.substring(1) : item,
                expanded));
    return new CacheDirectories(
        expanded.stream()
            .map(item -> Path.of(item).toAbsolutePath().normalize())
            .distinct()
            .toList());
  }

  private static void expand(String item, List<String> into) {
    Matcher braces = BRACES.matcher(item);
    if (!braces.find()) {
      into.add(item);
      checkCount(into.size());
      return;
    }
    (braces.group(3) != null
            ? Stream.of(braces.group(3).split(",", -1))
            : range(braces.group(1), braces.group(2)))
        .forEach(
            part ->
                expand(
                    item.substring(0, braces.start()) + part + item.substring(braces.end()), into));
  }

  private static Stream<String> range(String from, String to) {
    int one = Integer.parseInt(from);
    int other = Integer.parseInt(to);
    int width =
        from.matches("0\\d+") || to.matches("0\\d+") ? Math.max(from.length(), to.length()) : 1;
    return IntStream.rangeClosed(Math.min(one, other), Math.max(one, other))
        .mapToObj(Integer::toString)
        .map(number -> "0".repeat(Math.max(0, width - number.length())) + number);
  }

  private static void checkCount(int count) {
    if (count > MAX_DIRECTORIES) {
      throw LarderException.invalid("a cache can have at most " + MAX_DIRECTORIES + " directories");
    }
  }

  public boolean isMemory() {
    return patterns.isEmpty();
  }

  /**
   * Expands the globs against the file system. The part of a path after its last glob need not
   * exist yet.
   */
  public List<Path> resolve() {
    var found = new LinkedHashSet<Path>();
    for (Path pattern : patterns) {
      List<Path> paths = List.of(requireNonNull(pattern.getRoot()));
      for (Path part : pattern) {
        paths = paths.stream().flatMap(parent -> matches(parent, part.toString())).toList();
        checkCount(found.size() + paths.size());
      }
      if (paths.isEmpty()) {
        throw LarderException.invalid("cache-dir: no directory matches " + pattern);
      }
      found.addAll(paths);
    }
    return List.copyOf(found);
  }

  /**
   * Returns whether the directory is one of these. It may be in another mount namespace, so it is
   * compared with the patterns as text first.
   */
  public boolean includes(Path directory) {
    return patterns.contains(directory)
        || resolve().stream().anyMatch(own -> leadsTo(own, directory));
  }

  private static boolean leadsTo(Path path, Path real) {
    try {
      return path.toRealPath().equals(real);
    } catch (IOException _) {
      return false;
    }
  }

  private static Stream<Path> matches(Path parent, String glob) {
    if (!GLOB.matcher(glob).find() || Files.isDirectory(parent.resolve(glob))) {
      return Stream.of(parent.resolve(glob));
    }
    var found = new TreeSet<Path>();
    try (DirectoryStream<Path> entries = Files.newDirectoryStream(parent, glob)) {
      entries.forEach(found::add);
    } catch (IOException | DirectoryIteratorException | PatternSyntaxException e) {
      return Stream.empty();
    }
    return found.stream()
        .filter(path -> glob.startsWith(".") || !path.getFileName().toString().startsWith("."))
        .filter(Files::isDirectory);
  }

  /** Returns the value with absolute paths, so that it means the same in any working directory. */
  @Override
  public String toString() {
    return isMemory()
        ? "memory"
        : patterns.stream().map(Path::toString).collect(Collectors.joining(":"));
  }
}
