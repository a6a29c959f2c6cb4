package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.SliceRange;
import io.larder.vfs.model.Name;
import java.util.List;

/** Writes and publishes the files of sealed images, with the guarantees of {@link MetaWriter}. */
public interface ImageWriter {
  /**
   * Adds ranges to a file that has nothing there yet, and stores the note as the extended attribute
   * {@code step}. At most one slice may be new. It fails with {@code OBJECT_MISSING} if another no
   * longer belongs to its owner.
   *
   * @return false, and changes nothing, if the file has that attribute already
   */
  boolean fill(long inode, Name step, byte[] note, List<SliceRange> ranges);

  /**
   * Moves a file to a name that must be free, makes it immutable, and replaces all its extended
   * attributes with this one. Both directories must be under the same quotas.
   */
  void publish(
      long inode, long from, Name oldName, long to, Name newName, Name attribute, byte[] value);

  /** Makes an immutable file an ordinary one, so that it can be deleted. */
  void unlock(long inode);
}
