package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.Quota;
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
 * Changes names, extended attributes, ACLs and quotas, with the guarantees of {@link MetaWriter}.
 */
public interface TreeWriter {
  /** Creates a node with the number {@code inode}, which comes from an {@link IdAllocator}. */
  Attributes create(@Nullable RequestId id, long directory, Name name, long inode, NewNode node);

  Attributes link(@Nullable RequestId id, long inode, long directory, Name name);

  /**
   * Removes a name, and returns the node that had it, if that exists. A regular file with no link
   * left belongs to the session until {@link DataWriter#discard}. So the engine need not know which
   * files are open, and an open cannot race with an unlink.
   */
  List<Attributes> remove(@Nullable RequestId id, long directory, Name name, boolean isDirectory);

  /**
   * Returns the renamed node, followed by any node that it replaced or was exchanged with. A
   * replaced file is treated as by {@link #remove}.
   */
  List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode);

  void changeXattr(@Nullable RequestId id, long inode, Name name, XattrAction action, byte[] value);

  /** Sets the access ACL or the default ACL, or removes it if {@code acl} is empty. */
  void setAcl(
      @Nullable RequestId id,
      long inode,
      boolean isDefault,
      Optional<Acl> acl,
      boolean clearsSetGid);

  /** Sets a directory's limits. The given usage is stored only if the directory had no quota. */
  void setQuota(long directory, Quota quota);

  void removeQuota(long directory);
}
