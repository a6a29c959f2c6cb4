package io.larder.warmup;

import io.larder.base.LarderException;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * The symbolic links that a warm-up could not follow. It is sent as JSON, within {@link
 * WarmupProgress}.
 *
 * @param examples the first few links, each with the reason
 */
public record SkippedLinks(long count, List<String> examples) {
  public static final SkippedLinks NONE = new SkippedLinks(0, List.of());

  private static final int MAX_EXAMPLES = 3;
  private static final int MAX_PATH_CHARS = 200;

  SkippedLinks plus(String path, LarderException failure) {
    if (examples.size() == MAX_EXAMPLES) {
      return new SkippedLinks(count + 1, examples);
    }
    String reason =
        switch (failure.reason()) {
          case INVALID_INPUT, NOT_PERMITTED -> "leads outside";
          case NAME_TOO_LONG -> "leads into a loop";
          default -> "leads to nothing";
        };
    String shown =
        path.length() <= MAX_PATH_CHARS
            ? path
            : "…" + path.substring(path.length() - MAX_PATH_CHARS);
    return new SkippedLinks(
        count + 1,
        Stream.concat(examples.stream(), Stream.of("'" + shown + "' " + reason)).toList());
  }

  /**
   * Returns a summary if any link was skipped, as in "skipped 1 symbolic link: '/a' leads outside".
   */
  public Optional<String> describe() {
    return count == 0
        ? Optional.empty()
        : Optional.of(
            "skipped "
                + count
                + (count == 1 ? " symbolic link: " : " symbolic links: ")
                + String.join(", ", examples)
                + (count > examples.size() ? ", and more" : ""));
  }
}
