package io.larder.vfs.spi;

import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.XattrAction;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Changes a back end's metadata. Each change is atomic. A change with a {@link RequestId} is
 * applied only once, however often this process or its successor sends it.
 */
public interface MetadataWriter {
  /** The target's attributes after a copy, and the number of bytes that were copied. */
  record Copy(Attributes target, long bytes) {}

  Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node);

  /** Creates a regular file for {@code O_EXCL}, in a back end where that takes more. */
  default Attributes createExclusively(
      @Nullable RequestId id, long directory, Name name, NewNode node) {
    return create(id, directory, name, node);
  }

  /**
   * Checks a name that is about to be created by an open that would keep an existing file's bytes.
   * Only a back end that caches the absence of names has anything to do.
   */
  default void revalidate(long directory, Name name) {}

  Attributes link(@Nullable RequestId id, long inode, long directory, Name name);

  /**
   * Removes a name, and returns the nodes that changed. A regular file that has lost its last link
   * is kept until {@link #discard} is called. So the back end need not know which files are open,
   * and no open can race with a removal.
   */
  List<Attributes> remove(@Nullable RequestId id, long directory, Name name, boolean isDirectory);

  /** Renames an entry, and returns the nodes that changed, as {@link #remove} does. */
  List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode);

  /**
   * Returns whether an earlier server may have left this change half done, which can happen only
   * where it takes several steps. The caller must repeat it before it makes any other call.
   */
  default boolean isHalfDone(RequestId id) {
    return false;
  }

  /** Returns the directories that recent changes have returned, if this back end provides them. */
  default Optional<FreshDirectories> freshDirectories() {
    return Optional.empty();
  }

  /** Deletes a file that has no links. The deletion may happen in the background. */
  void discard(long inode);

  /** Like {@link #discard}, but waits a few seconds first. */
  void discardLater(long inode);

  /** Returns the files that this session has unlinked and not yet discarded. */
  List<Long> unlinkedFiles();

  /** Returns whether the node was deleted, and is kept only so that it can be restored. */
  boolean isInTrash(Attributes node);

  /**
   * Changes attributes. A node in the trash can be changed only if it is a file that {@code
   * isOpen}.
   */
  Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen);

  Attributes allocate(@Nullable RequestId id, long inode, Allocation range);

  /** Copies a range by sharing its blocks. It may copy fewer bytes than requested. */
  Copy copy(
      @Nullable RequestId id,
      long source,
      long sourceOffset,
      long target,
      long targetOffset,
      long bytes);

  /**
   * Sets or removes an extended attribute.
   *
   * @param clearsSetGid whether to clear the set-group-ID bit too, as is required when somebody
   *     outside the file's group sets an ACL
   */
  void changeXattr(
      @Nullable RequestId id,
      long inode,
      Name name,
      XattrAction action,
      byte[] value,
      boolean clearsSetGid);
}
