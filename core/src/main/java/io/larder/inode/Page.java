package io.larder.inode;

import java.util.List;
import java.util.Optional;

/**
 * A part of a listing, perhaps empty. {@code next} is the cursor to go on from, if there is more.
 */
public record Page(List<Entry> entries, Optional<String> next) {
  /** The cursor of the first page. */
  public static final String START = "";
}
