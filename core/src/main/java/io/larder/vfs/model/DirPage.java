package io.larder.vfs.model;

import java.util.List;
import java.util.Optional;

/**
 * A part of a listing, perhaps empty. {@code next} is the cursor to go on from, if there is more.
 */
public record DirPage(List<DirEntry> entries, Optional<String> next) {
  /** The cursor of the first page. */
  public static final String START = "";
}
