package io.larder.vfs.model;

import java.util.List;
import java.util.Optional;

/**
 * One page of a directory listing.
 *
 * @param entries may be empty even if more pages follow
 * @param next the cursor of the next page, if there is one
 */
public record DirPage(List<DirEntry> entries, Optional<String> next) {
  /** The cursor of the first page. */
  public static final String START = "";
}
