package io.larder.vfs;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.XattrAction;
import io.larder.vfs.spi.FreshDirectories;
import io.larder.vfs.spi.MetadataWriter;
import io.larder.vfs.write.UnflushedWrites;
import io.larder.vfs.write.WriteStrategy;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.LongConsumer;
import java.util.function.LongFunction;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The operations that change the tree of names, attributes and extended attributes. They are
 * ordered after the writes that this mount has accepted but not yet stored, and they invalidate
 * what the mount has cached.
 *
 * <p>An operation with a {@link RequestId} is applied only once, even if a successor replays it.
 */
public final class NamespaceOps {
  static final Name CAPABILITIES = Name.of("security.capability");
  private static final int MAX_TARGET_BYTES = 4095;

  private final MetadataWriter tree;
  private final @Nullable FreshDirectories freshDirectories;
  private final OpenFiles files;
  private final PathRules rules;
  private final WriteStrategy strategy;
  private final LongFunction<OpenFile> openForWriting;

  NamespaceOps(
      MetadataWriter tree,
      OpenFiles files,
      PathRules rules,
      WriteStrategy strategy,
      LongFunction<OpenFile> openForWriting) {
    this.strategy = strategy;
    this.openForWriting = openForWriting;
    this.rules = rules;
    this.tree = tree;
    this.freshDirectories = tree.freshDirectories().orElse(null);
    this.files = files;
  }

  /** Creates a node without opening it, as {@code mknod}, {@code mkdir} and {@code symlink} do. */
  public Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node) {
    if (strategy.writesWholeFiles() && node.type() == FileType.FILE) {
      throw new LarderException(Reason.NO_SUCH_OPERATION, "an object is made by opening it");
    }
    return createToOpen(id, directory, name, node, /* isExclusive= */ false);
  }

  void revalidate(long directory, Name name) {
    tree.revalidate(directory, name.checked());
  }

  /** Creates a node. If it is a regular file, the caller opens it next. */
  Attributes createToOpen(
      @Nullable RequestId id, long directory, Name name, NewNode node, boolean isExclusive) {
    if (node.target().bytes().length > MAX_TARGET_BYTES) {
      throw new LarderException(
          Reason.NAME_TOO_LONG, "a link's target is longer than " + MAX_TARGET_BYTES + " bytes");
    }
    return rules.recordName(
        directory,
        name,
        withInvalidation(
            directory,
            () ->
                isExclusive
                    ? tree.createExclusively(id, directory, name.checked(), node)
                    : tree.create(id, directory, name.checked(), node)));
  }

  /** See {@link MetadataWriter#isHalfDone}. */
  public boolean isHalfDone(RequestId id) {
    return tree.isHalfDone(id);
  }

  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    UnflushedWrites unflushed = files.unflushed(inode);
    return unflushed.over(
        withInvalidation(
            directory,
            () -> withInvalidation(inode, () -> tree.link(id, inode, directory, name.checked()))));
  }

  public void remove(@Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    withInvalidation(directory, () -> tree.remove(id, directory, name.checked(), isDirectory))
        .forEach(node -> afterLinkChange(node, tree::discard));
  }

  /**
   * Renames an entry. A file that the rename replaces is discarded only after a delay, because no
   * client knows what the others have open. A program elsewhere that has just opened the file, such
   * as a pointer to the latest checkpoint, can thus still read it.
   */
  public void rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    withInvalidation(
            from,
            () ->
                withInvalidation(
                    to,
                    () -> tree.rename(id, from, oldName.checked(), to, newName.checked(), mode)))
        .forEach(node -> afterLinkChange(node, tree::discardLater));
    rules.renamedTo(to, newName);
  }

  /**
   * Returns the directory's attributes as the last change left them. They are returned only once.
   */
  Optional<FreshDirectories.Fresh> takeFresh(long inode) {
    return freshDirectories == null ? Optional.empty() : freshDirectories.take(inode);
  }

  private void forgetFresh(long inode) {
    if (freshDirectories != null) {
      freshDirectories.forget(inode);
    }
  }

  /**
   * Handles an inode whose links have changed. A file that has lost its last link is discarded,
   * unless it is open.
   */
  private void afterLinkChange(Attributes node, LongConsumer discard) {
    forgetFresh(node.inode());
    files.changed(node.inode());
    if (node.type() == FileType.FILE && node.links() == 0 && !files.keepUnlinked(node.inode())) {
      discard.accept(node.inode());
    }
  }

  public Attributes setAttributes(@Nullable RequestId id, long inode, AttributeChange change) {
    return setAttributes(id, inode, change, OptionalLong.empty());
  }

  /**
   * Changes attributes.
   *
   * @param process the calling process, as {@link OpenFile#closedBy} receives it, if the call named
   *     the file by a descriptor
   */
  public Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, OptionalLong process) {
    if (change.lengthBytes() != null) {
      // This comes first, because an object must learn of a truncation that is refused.
      strategy.prepareTruncate(
          inode, change.lengthBytes(), process, () -> openForWriting.apply(inode));
      OpenFile.checkRange(0, change.lengthBytes());
    }
    if (change.lengthBytes() != null || change.modified() != null) {
      files.awaitStored(inode); // A later commit would overwrite both values.
    }
    UnflushedWrites before = files.unflushed(inode);
    Attributes changed =
        withInvalidation(
            inode, () -> tree.setAttributes(id, inode, change, files.handleCount(inode) > 0));
    // An object's writes stay unstored, and the change may have given them another time.
    UnflushedWrites after = files.unflushed(inode);
    return (after.end() >= before.end() ? after : before).over(changed);
  }

  public void allocate(@Nullable RequestId id, OpenFile file, Allocation range) {
    strategy.prepareAllocate(file.inode(), range);
    OpenFile.checkRange(range.offset(), range.lengthBytes());
    file.flush();
    withInvalidation(file.inode(), () -> tree.allocate(id, file.inode(), range));
  }

  /**
   * Copies a range by sharing its blocks, so no data moves. Returns the number of bytes copied,
   * which may be less than requested.
   */
  public long copy(
      @Nullable RequestId id,
      OpenFile source,
      long sourceOffset,
      OpenFile target,
      long targetOffset,
      long bytes) {
    if (strategy.writesWholeFiles()) {
      // The kernel then copies by reading and writing.
      throw new LarderException(Reason.NO_SUCH_OPERATION, "objects share no blocks");
    }
    OpenFile.checkRange(targetOffset, bytes);
    source.sync();
    target.flush();
    return withInvalidation(
            target.inode(),
            () -> tree.copy(id, source.inode(), sourceOffset, target.inode(), targetOffset, bytes))
        .bytes();
  }

  public void changeXattr(
      @Nullable RequestId id,
      long inode,
      Name name,
      XattrAction action,
      byte[] value,
      boolean clearsSetGid) {
    if (name.equals(CAPABILITIES) && action != XattrAction.REMOVE) {
      throw new LarderException(Reason.NO_SUCH_OPERATION, "files cannot have capabilities");
    }
    forgetFresh(inode);
    try {
      tree.changeXattr(id, inode, name, action, value, clearsSetGid);
    } finally {
      files.changed(inode);
    }
  }

  /**
   * Runs a change, and invalidates the inode even if the change fails, since it may have been
   * applied all the same.
   */
  private <T> T withInvalidation(long inode, Supplier<T> change) {
    forgetFresh(inode);
    try {
      return change.get();
    } finally {
      files.changed(inode);
    }
  }
}
