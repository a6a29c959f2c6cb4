package io.larder.backend.memory;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.backend.memory.MemoryLocks.Holder;
import io.larder.backend.memory.Network.Kind;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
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
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.model.XattrAction;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.LockTable;
import io.larder.vfs.spi.MetadataWriter;
import io.larder.vfs.spi.SliceWriter;
import io.larder.vfs.spi.WritableBackend;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.Supplier;

/**
 * Makes one session's changes to a {@link MemoryVolume}. A successor continues with the same
 * session number.
 */
public final class MemoryClient implements MetadataWriter, SliceWriter, LockTable {
  private static final Duration DISCARD_DELAY = Duration.ofSeconds(3);

  private final Environment env;
  private final MemoryVolume volume;
  private final MemoryTree tree;
  private final Network network;
  private final long session;

  public MemoryClient(Environment env, MemoryVolume volume, Network network, long session) {
    this.env = env;
    this.volume = volume;
    this.tree = volume.tree;
    this.network = network;
    this.session = session;
  }

  public WritableBackend writableBackend() {
    return new WritableBackend(this, this, this);
  }

  private <T> T change(RequestId given, Supplier<T> change) {
    RequestId id = given != null ? given : new RequestId("slot" + volume.newId(), 1);
    return network.send(Kind.CHANGE, 0, () -> volume.once(id, change));
  }

  private <T> T query(Supplier<T> call) {
    return network.send(Kind.QUERY, 0, call);
  }

  @Override
  public Attributes create(RequestId id, long directory, Name name, NewNode node) {
    return change(id, () -> tree.create(directory, name, node));
  }

  @Override
  public Attributes link(RequestId id, long inode, long directory, Name name) {
    return change(id, () -> tree.link(inode, directory, name));
  }

  @Override
  public List<Attributes> remove(RequestId id, long directory, Name name, boolean isDirectory) {
    return change(id, () -> keepUnlinked(tree.remove(directory, name, isDirectory)));
  }

  @Override
  public List<Attributes> rename(
      RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    return change(id, () -> keepUnlinked(tree.rename(from, oldName, to, newName, mode)));
  }

  private List<Attributes> keepUnlinked(List<Attributes> nodes) {
    nodes.stream()
        .filter(node -> node.type() == FileType.FILE && node.links() == 0)
        .forEach(file -> volume.unlinked.put(file.inode(), session));
    return nodes;
  }

  @Override
  public void discard(long inode) {
    change(
        null,
        () -> {
          volume.discard(session, inode);
          return inode;
        });
  }

  @Override
  public void discardLater(long inode) {
    var _ = env.after(DISCARD_DELAY, () -> env.start("discard", () -> discard(inode)));
  }

  @Override
  public List<Long> unlinkedFiles() {
    return query(
        () ->
            volume.unlinked.keySet().stream()
                .filter(inode -> volume.unlinked.get(inode) == session)
                .toList());
  }

  @Override
  public boolean isInTrash(Attributes node) {
    return false;
  }

  @Override
  public Attributes setAttributes(RequestId id, long inode, AttributeChange change, boolean open) {
    return change(id, () -> tree.setAttributes(inode, change));
  }

  @Override
  public Attributes allocate(RequestId id, long inode, Allocation range) {
    return change(id, () -> tree.allocate(inode, range));
  }

  @Override
  public Copy copy(
      RequestId id, long source, long sourceOffset, long target, long targetOffset, long bytes) {
    return change(id, () -> tree.copy(source, sourceOffset, target, targetOffset, bytes));
  }

  @Override
  public void changeXattr(
      RequestId id, long inode, Name name, XattrAction action, byte[] value, boolean clearsSetGid) {
    change(id, () -> tree.changeXattr(inode, name, action, value));
  }

  @Override
  public int blockBytes() {
    return volume.blockBytes;
  }

  @Override
  public long newSlice() {
    return volume.newId();
  }

  @Override
  public BlockKey store(BlockPosition position, MemorySegment block) {
    byte[] bytes = block.toArray(JAVA_BYTE);
    BlockKey key = keyOf(position.sliceId(), position.index(), bytes.length);
    return network.send(
        Kind.UPLOAD,
        position.inode(),
        () -> {
          volume.putBlock(key, bytes);
          return key;
        });
  }

  @Override
  public BlockKey keyOf(long sliceId, int index, int lengthBytes) {
    return BlockKey.of(sliceId + "_" + index + "_" + lengthBytes, lengthBytes);
  }

  private List<Extent> extentsOf(UploadedSlice slice) {
    var extents = new ArrayList<Extent>();
    for (int at = 0; at < slice.lengthBytes(); at += blockBytes()) {
      int length = Math.min(blockBytes(), slice.lengthBytes() - at);
      BlockKey key = keyOf(slice.sliceId(), at / blockBytes(), length);
      extents.add(new Extent(slice.fileOffset() + at, length, key, 0));
    }
    return extents;
  }

  @Override
  public void commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held) {
    List<Extent> extents = slices.stream().flatMap(slice -> extentsOf(slice).stream()).toList();
    Supplier<Attributes> change =
        () -> {
          held.forEach(kind -> volume.locks.require(session, inode, kind));
          return tree.commit(inode, extents, modified);
        };
    network.send(Kind.COMMIT, inode, () -> volume.once(id, change));
  }

  @Override
  public boolean isStillStored(UploadedSlice slice) {
    return extentsOf(slice).stream().map(Extent::block).allMatch(volume::hasBlock);
  }

  @Override
  public void abandon(long sliceId, int lengthBytes) {
    extentsOf(new UploadedSlice(0, sliceId, lengthBytes))
        .forEach(extent -> volume.deleteBlock(extent.block()));
  }

  @Override
  public void suggestCompaction(long inode, long chunk) {}

  @Override
  public LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds) {
    var holder = new Holder(session, inode, LockKind.FLOCK, owner);
    var whole = new FileLock(type, 0, Long.MAX_VALUE, 0);
    return change(null, () -> volume.locks.change(holder, whole, holds));
  }

  @Override
  public LockOutcome lock(long inode, long owner, FileLock lock, boolean holds) {
    var holder = new Holder(session, inode, LockKind.RANGES, owner);
    return change(null, () -> volume.locks.change(holder, lock, holds));
  }

  @Override
  public Optional<FileLock> findConflict(long inode, long owner, FileLock lock) {
    var holder = new Holder(session, inode, LockKind.RANGES, owner);
    return query(() -> volume.locks.conflict(holder, lock));
  }

  @Override
  public Set<Long> lockedFiles(LockKind kind) {
    return query(
        () -> new TreeSet<>(volume.locks.holders(session, kind).map(Holder::inode).toList()));
  }

  @Override
  public List<Long> owners(long inode, LockKind kind) {
    return query(
        () ->
            volume
                .locks
                .holders(session, kind)
                .filter(holder -> holder.inode() == inode)
                .map(Holder::owner)
                .toList());
  }

  /** Returns a constant, because a session's lease never expires here. */
  @Override
  public long leaseTerm() {
    return 1;
  }

  /** Returns a constant, because this volume is never rolled back. */
  @Override
  public String historyId() {
    return "memory";
  }
}
