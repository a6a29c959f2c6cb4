package io.larder.vfs.spi;

import io.larder.vfs.FreshDirectories;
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
 * Where changes to a {@link MetadataReader}'s tree go. Each is atomic. One with a {@link RequestId}
 * is made once however often it is asked for, by this process or by its successor.
 */
public interface MetadataWriter {
  /** A file after a copy into it, and how much was copied. */
  record Copy(Attributes target, long bytes) {}

  Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node);

  Attributes link(@Nullable RequestId id, long inode, long directory, Name name);

  /**
   * Returns the nodes that changed. A regular file with no link left is kept until {@link
   * #discard}.
   */
  List<Attributes> remove(@Nullable RequestId id, long directory, Name name, boolean isDirectory);

  /** Returns the nodes that changed, as {@link #remove} does. */
  List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode);

  /** Present if changes of names bring back their directories. */
  default Optional<FreshDirectories> freshDirectories() {
    return Optional.empty();
  }

  /** Lets a file with no link go, soon. */
  void discard(long inode);

  /** As {@link #discard}, after a few seconds. */
  void discardLater(long inode);

  /** The files that wait for {@link #discard}. */
  List<Long> unlinkedFiles();

  /** Whether the node was deleted, and is only kept so that it can be restored. */
  boolean isInTrash(Attributes node);

  /** Of what is in the trash, only a file that {@code isOpen} can be changed. */
  Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen);

  Attributes allocate(@Nullable RequestId id, long inode, Allocation range);

  /** May copy less than was asked for. */
  Copy copy(
      @Nullable RequestId id,
      long source,
      long sourceOffset,
      long target,
      long targetOffset,
      long bytes);

  /** {@code clearsSetGid} is for an ACL that is set by somebody outside the file's group. */
  void changeXattr(
      @Nullable RequestId id,
      long inode,
      Name name,
      XattrAction action,
      byte[] value,
      boolean clearsSetGid);
}
