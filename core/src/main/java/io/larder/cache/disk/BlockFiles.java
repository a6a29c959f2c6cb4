package io.larder.cache.disk;

import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.CacheCounters;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.eviction.BlockIndex;
import io.larder.cache.eviction.CachePolicy;
import io.larder.cache.pin.PinLog;
import io.larder.config.Options;
import io.larder.os.Posix;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.BasicFileAttributes;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.time.InstantSource;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.locks.ReentrantLock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads, writes and deletes the block files in one directory. These calls block for as long as the
 * disk takes, so only a {@link DiskExecutor} or a background thread makes them.
 *
 * <p>The files are the source of truth, and the index only orders them for eviction: a read tries
 * the file even if the index does not list it. So the cache serves reads immediately after a
 * restart, finds files that a user copied in or another mount wrote, and treats a deleted file as a
 * miss.
 *
 * <p>A file is written under a temporary name and then renamed. It is never synced, because a file
 * that a power cut has damaged fails its checksums, and counts as a miss.
 *
 * <p>A block that lies in a resident file has a {@link BlockLink} in the place of its file.
 */
final class BlockFiles {
  private static final Logger LOG = LoggerFactory.getLogger(BlockFiles.class);

  /** Below this many blocks, empty shard directories are removed, as their size would matter. */
  private static final int FEW_BLOCKS = 1024;

  final CacheDirectory directory;
  final BlockIndex index;
  final DiskQuota quota;
  final PinLog pins;
  final ResidentStore residents;

  private final CachePolicy policy;
  private final InstantSource clock;
  private final CacheCounters counters;

  /**
   * Held until the files of evicted blocks are deleted, so that no writer uses space that the index
   * counts as free but that is still occupied.
   */
  private final ReentrantLock evicting = new ReentrantLock();

  BlockFiles(
      Environment env, Path root, Options options, InstantSource clock, CacheCounters counters) {
    this.policy = CachePolicy.of(options);
    this.clock = clock;
    this.counters = counters;
    this.directory = new CacheDirectory(root);
    this.index = new BlockIndex(env, policy, clock, counters);
    this.quota = new DiskQuota(root, options, index);
    this.pins = new PinLog(directory, index, clock);
    this.residents = new ResidentStore(this, directory);
  }

  Instant now() {
    return clock.instant();
  }

  void open() throws IOException {
    directory.claim();
    quota.open();
  }

  boolean read(BlockKey key, int offset, RevocableBuffer into, Retention retention)
      throws IOException {
    try (BlockFile file = openFile(key)) {
      into.fillFrom((position, step) -> file.read(offset + position, step));
      recordUse(key.id(), retention);
      return true;
    } catch (NoSuchFileException | BlockFile.DamagedException e) {
      discard(key.id(), e);
      return false;
    }
  }

  /** Opens the block's own file, or the resident file that it lies in. */
  BlockFile openFile(BlockKey key) throws IOException {
    Path path = directory.pathOf(key.id());
    try {
      BlockFile own = BlockFile.open(key, path);
      residents.forget(key.id());
      return own;
    } catch (NoSuchFileException e) {
      BlockLink link = BlockLink.at(path).orElseThrow(() -> e);
      residents.remember(key.id(), link);
      return BlockFile.within(
          key,
          residents.dataOf(link.inode()),
          link.dataOffset(),
          residents.checksumsOf(link.inode()),
          link.checksumsOffset());
    }
  }

  Optional<OpenBlock> openBlock(BlockKey key, Retention retention) throws IOException {
    BlockFile file = null;
    try {
      file = openFile(key);
      file.checkLength();
      // This read detects a hung disk here, before the caller's own thread uses the file.
      file.checksums(0, key.lengthBytes());
      recordUse(key.id(), retention);
      return Optional.of(file);
    } catch (IOException e) {
      if (file != null) {
        file.close();
      }
      if (!(e instanceof NoSuchFileException || e instanceof BlockFile.DamagedException)) {
        throw e;
      }
      discard(key.id(), e);
      return Optional.empty();
    }
  }

  int lengthOf(BlockId id) throws IOException {
    try {
      Path path = directory.pathOf(id);
      Optional<BlockLink> link = BlockLink.at(path);
      int lengthBytes =
          link.isPresent() ? link.get().lengthBytes() : BlockFile.blockLengthOf(Files.size(path));
      if (lengthBytes < 1 || lengthBytes > BlockKey.MAX_BLOCK_BYTES) {
        throw new BlockFile.DamagedException("it has the wrong length");
      }
      return lengthBytes;
    } catch (NoSuchFileException | BlockFile.DamagedException e) {
      discard(id, e);
      return 0;
    }
  }

  private void recordUse(BlockId id, Retention retention) throws IOException {
    if (!index.touch(id, retention)) {
      addExisting(id, false);
      index.touch(id, retention);
    }
  }

  /** Indexes a file that this process did not write. */
  void addExisting(BlockId id, boolean isOld) throws IOException {
    Path path = directory.pathOf(id);
    BasicFileAttributes file =
        Files.readAttributes(path, BasicFileAttributes.class, LinkOption.NOFOLLOW_LINKS);
    BlockLink link = file.isSymbolicLink() ? BlockLink.at(path).orElse(null) : null;
    if (file.isSymbolicLink() && link == null) {
      file = Files.readAttributes(path, BasicFileAttributes.class);
    }
    if (link != null && !residents.hasFiles(link.inode())) {
      Files.deleteIfExists(path);
      return;
    }
    FileTime time = file.lastModifiedTime();
    index.addExisting(
        new BlockIndex.Entry(
            id,
            quota.footprint(link == null ? file.size() : BlockFile.lengthOf(link.lengthBytes())),
            FileTimes.classOf(time),
            Math.max(0, time.toInstant().getEpochSecond() + policy.lastUseResolutionSeconds()),
            List.of()),
        isOld);
  }

  private void discard(BlockId id, IOException cause) throws IOException {
    Optional<BlockLink> link = BlockLink.at(directory.pathOf(id));
    index.remove(id);
    if (cause instanceof BlockFile.DamagedException) {
      counters.damaged().increment();
      LOG.warn("dropping the cached block {}: {}", directory.pathOf(id), cause.getMessage());
      if (link.isPresent()) {
        residents.suspect(link.get().inode());
      }
    }
    if (cause instanceof BlockFile.DamagedException
        || (link.isPresent() && !residents.hasFiles(link.get().inode()))) {
      deleteFile(id);
    }
  }

  AdmissionResult write(BlockKey key, RevocableBuffer data, byte[] checksums, Retention retention)
      throws IOException {
    ResidentWriter.Slot slot = residents.slots.get(key.id());
    CacheDirectory.FileAction writer =
        file -> {
          if (slot == null || !slot.write(file, data, checksums)) {
            writeFile(file, data, checksums);
          }
        };
    if (slot != null && replaceFile(key.id(), writer)) {
      promote(key, retention);
      return AdmissionResult.KEPT;
    }

    BlockIndex.Reservation reservation =
        reserve(
            key.id(),
            quota.footprint(BlockFile.lengthOf(key)),
            slot == null || retention instanceof Retention.Pinned ? retention : slot.retention());
    if (reservation.refusal() == null) {
      try {
        storeFile(
            new BlockIndex.Entry(
                key.id(),
                reservation.sizeBytes(),
                reservation.blockClass(),
                clock.instant().getEpochSecond(),
                reservation.pins()),
            writer);
      } catch (IOException | RuntimeException e) {
        index.release(reservation);
        throw e;
      }
      index.commit(reservation);
    }
    return AdmissionResult.of(reservation);
  }

  /**
   * Stores a block in another form, which takes the same space. Returns false if the block is not
   * cached.
   */
  private boolean replaceFile(BlockId id, CacheDirectory.FileAction writer) throws IOException {
    Optional<BlockIndex.Entry> known = index.find(id);
    if (known.isPresent()) {
      placeFile(known.get(), writer);
    }
    return known.isPresent();
  }

  /** Gives a block that lies in a resident file a file of its own. Returns whether it could. */
  boolean copyOut(BlockKey key) {
    MemorySegment bytes = Posix.mapAnonymous(key.lengthBytes());
    try (BlockFile source = openFile(key)) {
      source.read(0, bytes);
      byte[] checksums = source.checksums(0, key.lengthBytes());
      return replaceFile(
          key.id(), file -> writeFile(file, new RevocableBuffer(bytes, () -> {}), checksums));
    } catch (IOException e) {
      LOG.warn("cannot keep the cached block {}: {}", key, LarderException.describe(e));
      return false;
    } finally {
      Posix.unmap(bytes);
    }
  }

  /** Writes a file in the format that {@link BlockFile} reads. */
  private static void writeFile(Path path, RevocableBuffer data, byte[] checksums)
      throws IOException {
    try (var file =
        FileChannel.open(path, StandardOpenOption.CREATE_NEW, StandardOpenOption.WRITE)) {
      data.lendTo(
          FileIo.STREAM_STEP_BYTES, (_, step) -> FileIo.writeFully(file, step.asByteBuffer()));
      FileIo.writeFully(file, ByteBuffer.wrap(checksums));
    }
  }

  private BlockIndex.Reservation reserve(BlockId id, int sizeBytes, Retention retention)
      throws IOException {
    evicting.lock();
    try {
      measure();
      BlockIndex.Reservation reservation = index.reserve(id, sizeBytes, retention);
      try {
        deleteAll(reservation.victims());
      } catch (IOException e) {
        if (reservation.refusal() == null) {
          index.release(reservation);
        }
        throw e;
      }
      return reservation;
    } finally {
      evicting.unlock();
    }
  }

  private void measure() throws IOException {
    try {
      quota.measure();
    } catch (NoSuchFileException e) {
      open();
      quota.measure();
    }
  }

  private void storeFile(BlockIndex.Entry block, CacheDirectory.FileAction writer)
      throws IOException {
    for (Pin pin : block.pins()) {
      pins.add(pin, block.id(), block.sizeBytes());
    }
    placeFile(block, writer);
  }

  private void placeFile(BlockIndex.Entry block, CacheDirectory.FileAction writer)
      throws IOException {
    directory.place(
        directory.pathOf(block.id()),
        file -> {
          writer.run(file);
          FileTimes.save(file, block.blockClass(), block.usedSeconds());
        });
    measureShard(CacheDirectory.shardOf(block.id()));
  }

  void measureShard(int shard) throws IOException {
    try {
      quota.setOverhead(shard, quota.footprint(Files.size(directory.shard(shard))));
    } catch (NoSuchFileException e) {
      quota.setOverhead(shard, 0);
    }
  }

  /**
   * Copies a block from another disk if it fits without an eviction. Returns whether this disk now
   * has the block.
   */
  boolean copyIn(BlockIndex.Entry block, Path source) throws IOException {
    if (index.contains(block.id())
        && Files.exists(directory.pathOf(block.id()), LinkOption.NOFOLLOW_LINKS)) {
      for (Pin pin : block.pins()) {
        pins.add(pin, block.id(), block.sizeBytes());
      }
      index.addExisting(block, false);
      return true;
    }
    measure();
    if (!index.reserveFree(block)) {
      return false;
    }
    try {
      storeFile(block, file -> Files.copy(source, file));
      index.addExisting(block, false);
      return true;
    } finally {
      index.releaseFree(block);
    }
  }

  void promote(BlockKey key, Retention retention) throws IOException {
    measure();
    for (Pin pin : index.promote(key.id(), retention)) {
      pins.add(pin, key.id(), quota.footprint(BlockFile.lengthOf(key)));
    }
  }

  /** Evicts blocks until the directory is within its limits. */
  void trim() throws IOException {
    for (boolean hasMore = true; hasMore; ) {
      evicting.lock();
      try {
        measure();
        List<BlockId> victims = index.evictExcess();
        deleteAll(victims);
        hasMore = !victims.isEmpty();
      } finally {
        evicting.unlock();
      }
    }
  }

  void drop(BlockId id) throws IOException {
    index.remove(id);
    delete(id);
  }

  void deleteAll(List<BlockId> blocks) throws IOException {
    for (BlockId id : blocks) {
      delete(id);
    }
  }

  /** Deletes a block that has left the index, and with it the resident file that it lies in. */
  private void delete(BlockId id) throws IOException {
    Optional<BlockLink> link = BlockLink.at(directory.pathOf(id));
    deleteFile(id);
    if (link.isPresent()) {
      residents.partRemoved(link.get().inode(), id);
    }
  }

  /** Removes a block of a resident file that is being removed. */
  void removeLink(BlockId id) throws IOException {
    index.find(id).ifPresent(block -> counters.evicted(block.blockClass(), block.sizeBytes()));
    index.remove(id);
    deleteFile(id);
  }

  /** Searches the whole cache for the blocks of a resident file whose layout is lost. */
  void removeLinksTo(long inode) throws IOException {
    for (int shard = 0; shard < CacheDirectory.SHARDS; shard++) {
      for (Path file : CacheDirectory.list(directory.shard(shard))) {
        Optional<BlockId> id = BlockId.ofHex(file.getFileName().toString());
        if (id.isPresent()
            && BlockLink.at(file).filter(link -> link.inode() == inode).isPresent()) {
          removeLink(id.get());
        }
      }
    }
  }

  private void deleteFile(BlockId id) throws IOException {
    residents.forget(id);
    Files.deleteIfExists(directory.pathOf(id));
    if (index.blocks() < FEW_BLOCKS
        && directory.shard(CacheDirectory.shardOf(id)).toFile().delete()) {
      quota.setOverhead(CacheDirectory.shardOf(id), 0);
    }
  }
}
