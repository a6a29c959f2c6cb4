package io.larder.backend.volume.meta;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;

/**
 * Copies metadata into one new directory, the <i>top</i>, in steps that each have the guarantees of
 * {@link MetaWriter}. The copies refer to the same slices as their sources.
 *
 * <p>A step fails with {@code CURSOR_LOST} if the engine has lost an earlier one, or the top is
 * being {@linkplain DataWriter#purge purged}. So a copy that is published lacks none of its steps.
 */
public interface CopyWriter {
  /** A source directory whose entries are still to be copied, from a cursor onwards. */
  record Listing(long source, long copy, String cursor) {
    public static Listing of(long source, long copy) {
      return new Listing(source, copy, "0");
    }
  }

  /** A file that has been copied without its chunks, with its source's attributes at that time. */
  record LargeFile(Name name, Attributes source, long copy) {}

  /**
   * The outcome of a step.
   *
   * @param spaceBytes the space of the new entries, as a quota counts it
   * @param listingsTaken how many of the given listings it has worked on, from the first
   * @param remaining what is left of those, followed by the listings of new directories
   */
  record Batch(
      long entries,
      long spaceBytes,
      int listingsTaken,
      List<Listing> remaining,
      List<LargeFile> largeFiles) {}

  /**
   * Copies as many entries as a short step allows, except those of the {@code skipped} inodes. Each
   * is looked up and copied at one instant, with its attributes and, unless it is large, its
   * chunks.
   */
  Batch copyEntries(List<Listing> listings, Set<Long> skipped);

  /** Copies the first of these chunks, and returns how many. */
  int copyChunks(LargeFile file, List<Long> indexes);

  /**
   * Renames the top to a name that must be free, and sets one extended attribute on it. If {@code
   * source} is given, the top also gets that directory's attributes.
   */
  void publish(
      OptionalLong source, long parent, Name oldName, Name newName, Name attribute, byte[] value);
}
