package io.larder.backend.volume;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.DataWriter;
import io.larder.backend.volume.meta.LockWriter;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.XattrAction;
import io.larder.vfs.spi.FreshDirectories;
import io.larder.vfs.spi.LockTable;
import io.larder.vfs.spi.MetadataWriter;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Applies the file system's changes and locks to a volume, under one session. */
final class VolumeMetadataWriter implements MetadataWriter, LockTable {
  private final Session session;
  private final CacheRelease release;
  private final TreeWriter tree;
  private final FreshDirectories freshDirectories;
  private final LockWriter locks;
  private final boolean hasAcls;

  VolumeMetadataWriter(Environment env, Session session, CacheRelease release, boolean hasAcls) {
    this.freshDirectories = new FreshDirectories(env::now);
    this.release = release;
    this.session = session;
    this.tree = session.writer().tree(freshDirectories::put);
    this.locks = session.writer().locks();
    this.hasAcls = hasAcls;
  }

  @Override
  public Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node) {
    return tree.create(id, directory, name, session.newInode(), node);
  }

  @Override
  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    return tree.link(id, inode, directory, name);
  }

  @Override
  public List<Attributes> remove(
      @Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    return releaseTrashed(tree.remove(id, directory, name, isDirectory));
  }

  @Override
  public List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    return releaseTrashed(tree.rename(id, from, oldName, to, newName, mode));
  }

  private List<Attributes> releaseTrashed(List<Attributes> relinked) {
    relinked.stream()
        .filter(node -> node.type() == FileType.FILE && node.lengthBytes() > 0 && isInTrash(node))
        .forEach(release::trashed);
    return relinked;
  }

  @Override
  public Optional<FreshDirectories> freshDirectories() {
    return Optional.of(freshDirectories);
  }

  @Override
  public void discard(long inode) {
    session.discard(inode);
  }

  @Override
  public void discardLater(long inode) {
    session.discardLater(inode);
  }

  @Override
  public List<Long> unlinkedFiles() {
    return session.unlinkedFiles();
  }

  @Override
  public boolean isInTrash(Attributes node) {
    return node.parent() >= VolumeTree.TRASH;
  }

  @Override
  public Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen) {
    return session.data().setAttributes(id, inode, change, isOpen);
  }

  @Override
  public Attributes allocate(@Nullable RequestId id, long inode, Allocation range) {
    return session.data().allocate(id, inode, range);
  }

  @Override
  public Copy copy(
      @Nullable RequestId id,
      long source,
      long sourceOffset,
      long target,
      long targetOffset,
      long bytes) {
    DataWriter.CopyResult copied =
        session.data().copy(id, source, sourceOffset, target, targetOffset, bytes);
    return new Copy(copied.target(), copied.bytes());
  }

  @Override
  public void changeXattr(
      @Nullable RequestId id,
      long inode,
      Name name,
      XattrAction action,
      byte[] value,
      boolean clearsSetGid) {
    if (!Acl.isAcl(name)) {
      tree.changeXattr(id, inode, name, action, value);
    } else if (hasAcls) {
      Optional<Acl> acl =
          action == XattrAction.REMOVE || value.length <= Integer.BYTES
              ? Optional.empty()
              : Optional.of(Acl.ofXattr(value));
      tree.setAcl(id, inode, name.equals(Acl.DEFAULT), acl, clearsSetGid);
    } else {
      throw new LarderException(
          Reason.NO_SUCH_OPERATION, "the volume was formatted without --enable-acl");
    }
  }

  @Override
  public LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds) {
    return locks.flock(inode, owner, type, holds);
  }

  @Override
  public LockOutcome lock(long inode, long owner, FileLock lock, boolean holds) {
    return locks.lock(inode, owner, lock, holds);
  }

  @Override
  public Optional<FileLock> findConflict(long inode, long owner, FileLock lock) {
    return locks.test(inode, owner, lock);
  }

  @Override
  public Set<Long> lockedFiles(LockKind kind) {
    return locks.lockedFiles(kind);
  }

  @Override
  public List<Long> owners(long inode, LockKind kind) {
    return locks.owners(inode, kind);
  }

  @Override
  public long leaseTerm() {
    return session.term().orElse(LEASE_EXPIRED);
  }

  @Override
  public String historyId() {
    return locks.replicationId();
  }
}
