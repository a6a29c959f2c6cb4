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
import io.larder.vfs.spi.MetadataWriter;
import io.larder.vfs.write.UnflushedWrites;
import io.larder.vfs.write.WriteStrategy;
import java.util.Optional;
import java.util.function.LongConsumer;
import java.util.function.LongFunction;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Changes the tree, in order with the writes that this mount has accepted and not yet stored. */
public final class NamespaceOps {
  static final Name CAPABILITIES = Name.of("security.capability");
  private static final int MAX_TARGET_BYTES = 4095;

  private final MetadataWriter sink;
  private final OpenFiles files;
  private final PathRules rules;
  private final WriteStrategy strategy;
  private final LongFunction<OpenFile> openForWriting;

  NamespaceOps(
      MetadataWriter sink,
      OpenFiles files,
      PathRules rules,
      WriteStrategy strategy,
      LongFunction<OpenFile> openForWriting) {
    this.strategy = strategy;
    this.openForWriting = openForWriting;
    this.rules = rules;
    this.sink = sink;
    this.files = files;
  }

  public Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node) {
    if (strategy.needsHandleToCreate() && node.type() == FileType.FILE) {
      throw new LarderException(Reason.NO_SUCH_OPERATION, "an object is made by opening it");
    }
    return createToOpen(id, directory, name, node);
  }

  Attributes createToOpen(@Nullable RequestId id, long directory, Name name, NewNode node) {
    if (node.target().bytes().length > MAX_TARGET_BYTES) {
      throw new LarderException(
          Reason.NAME_TOO_LONG, "a link's target is longer than " + MAX_TARGET_BYTES + " bytes");
    }
    return rules.named(
        directory,
        name,
        changing(directory, () -> sink.create(id, directory, name.checked(), node)));
  }

  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    UnflushedWrites unflushed = files.unflushed(inode);
    return unflushed.over(
        changing(
            directory,
            () -> changing(inode, () -> sink.link(id, inode, directory, name.checked()))));
  }

  public void remove(@Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    changing(directory, () -> sink.remove(id, directory, name.checked(), isDirectory))
        .forEach(node -> relinked(node, sink::discard));
  }

  /**
   * No client knows what another has open. A file that is replaced lingers, so that whoever has
   * just opened it elsewhere, such as the latest checkpoint's pointer, can read it.
   */
  public void rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    changing(
            from,
            () ->
                changing(
                    to,
                    () -> sink.rename(id, from, oldName.checked(), to, newName.checked(), mode)))
        .forEach(node -> relinked(node, sink::discardLater));
    rules.renamedTo(to, newName);
  }

  /** What a change of names has just brought back of this directory. It is given once. */
  Optional<FreshDirectories.Fresh> takeFresh(long inode) {
    return sink.freshDirectories().flatMap(fresh -> fresh.take(inode));
  }

  private void forgetFresh(long inode) {
    sink.freshDirectories().ifPresent(fresh -> fresh.forget(inode));
  }

  private void relinked(Attributes node, LongConsumer discard) {
    forgetFresh(node.inode());
    files.changed(node.inode());
    if (node.type() == FileType.FILE && node.links() == 0 && !files.keepUnlinked(node.inode())) {
      discard.accept(node.inode());
    }
  }

  public Attributes setAttributes(@Nullable RequestId id, long inode, AttributeChange change) {
    if (change.lengthBytes() != null) {
      OpenFile.checkRange(0, change.lengthBytes());
      strategy.prepareTruncate(inode, change.lengthBytes(), () -> openForWriting.apply(inode));
    }
    if (change.lengthBytes() != null || change.modified() != null) {
      files.awaitStored(inode); // A commit sets both.
    }
    UnflushedWrites unflushed = files.unflushed(inode);
    return unflushed.over(
        changing(inode, () -> sink.setAttributes(id, inode, change, files.handlesOf(inode) > 0)));
  }

  public void allocate(@Nullable RequestId id, OpenFile file, Allocation range) {
    OpenFile.checkRange(range.offset(), range.lengthBytes());
    file.flush();
    changing(file.inode(), () -> sink.allocate(id, file.inode(), range));
  }

  /**
   * Shares blocks, and moves no data. Returns how much was copied, which may be less than asked.
   */
  public long copy(
      @Nullable RequestId id,
      OpenFile source,
      long sourceOffset,
      OpenFile target,
      long targetOffset,
      long bytes) {
    OpenFile.checkRange(targetOffset, bytes);
    source.sync();
    target.flush();
    return changing(
            target.inode(),
            () -> sink.copy(id, source.inode(), sourceOffset, target.inode(), targetOffset, bytes))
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
      sink.changeXattr(id, inode, name, action, value, clearsSetGid);
    } finally {
      files.changed(inode);
    }
  }

  /** A change that fails may have been made all the same. */
  private <T> T changing(long inode, Supplier<T> change) {
    forgetFresh(inode);
    try {
      return change.get();
    } finally {
      files.changed(inode);
    }
  }
}
