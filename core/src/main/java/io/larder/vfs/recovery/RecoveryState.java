package io.larder.vfs.recovery;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.base.Hashing;
import io.larder.os.FileRegion;
import io.larder.os.Posix;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedMap;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.nio.ByteBuffer;
import java.util.HexFormat;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.LongSupplier;

/**
 * The state that a file system keeps in shared memory, so that a successor process can take the
 * mount over. This process may die at any instruction. So each update is a single store, and the
 * stores are ordered so that every intermediate state is valid.
 */
public final class RecoveryState {
  private static final VarHandle CELL = JAVA_LONG.varHandle();
  private static final long NAME_AT = 0;
  private static final long SERIAL_AT = 8;
  private static final long ROOT_AT = 16;
  private static final long SESSION_AT = 24;
  private static final long GENERATION_AT = 32;
  private static final long IMAGE_INODE_AT = 40;
  private static final long IMAGE_STATE_AT = 48;
  private static final long GENERATION_ASSUMED_AT = 56;
  private static final long DIRECTORY_RENAMES_AT = 64;
  private static final long HEADER_BYTES = 4096;

  private final MemorySegment header;
  private final FileMarks marks;
  private final LockOwners lockOwners;
  private final WriteLog writes;
  private final ListingLogs listings;
  private final SharedMap.Place fileInodes;
  private final SharedMap.Place directoryInodes;
  private final FileRegion scratchMemory;
  private final Runnable beforeStore;
  private final Runnable raiseVersion;

  /**
   * Maps the file's next regions, whose order is part of the format. No other process may be using
   * them.
   *
   * @param raiseVersion implements {@link #excludeOlderServers}
   */
  public RecoveryState(SharedFile file, Runnable raiseVersion) {
    this.raiseVersion = raiseVersion;
    this.beforeStore = file::beforeStore;
    scratchMemory = file.lastRegion();
    header = file.nextRegion(HEADER_BYTES).map();
    if (header.get(JAVA_LONG, NAME_AT) == 0) {
      header.set(JAVA_LONG, NAME_AT, ByteBuffer.wrap(Hashing.randomBytes(Long.BYTES)).getLong());
    }
    marks = new FileMarks(file);
    lockOwners = new LockOwners(file);
    writes = new WriteLog(file, name(), () -> (long) CELL.getAndAdd(header, SERIAL_AT, 1L) + 1);
    listings = new ListingLogs(file);
    fileInodes = SharedMap.Place.next(file);
    directoryInodes = SharedMap.Place.next(file);
  }

  /** Returns a state for a mount that ends with its process, and so never has a successor. */
  public static RecoveryState ephemeral() {
    return new RecoveryState(new SharedFile(Posix.createMemoryFile("larder-journal")), () -> {});
  }

  /** Returns a random name that identifies this mount, and stays the same across take-overs. */
  public String name() {
    return HexFormat.of().toHexDigits(header.get(JAVA_LONG, NAME_AT));
  }

  /**
   * Returns the inode of the mount's root. It is looked up only once, so the root stays the same
   * even if its directory is renamed.
   */
  public long root(LongSupplier finder) {
    if (header.get(JAVA_LONG, ROOT_AT) == 0) {
      header.set(JAVA_LONG, ROOT_AT, finder.getAsLong());
    }
    return header.get(JAVA_LONG, ROOT_AT);
  }

  /** The file of a sealed mount's image, and a hash of the state in which it was mounted. */
  public record Image(long inode, long state) {}

  public Optional<Image> image() {
    long inode = header.get(JAVA_LONG, IMAGE_INODE_AT);
    return inode == 0
        ? Optional.empty()
        : Optional.of(new Image(inode, header.get(JAVA_LONG, IMAGE_STATE_AT)));
  }

  public void recordImage(Image image) {
    header.set(JAVA_LONG, IMAGE_STATE_AT, image.state());
    CELL.setVolatile(header, IMAGE_INODE_AT, image.inode());
  }

  /** Returns the session that earlier servers of this mount used, if there were any. */
  public OptionalLong session() {
    long session = header.get(JAVA_LONG, SESSION_AT);
    return session == 0 ? OptionalLong.empty() : OptionalLong.of(session);
  }

  /**
   * Returns whether the mount began in this generation of the volume. In any other generation, the
   * recorded inode numbers refer to different files.
   */
  public boolean isOfGeneration(String generation) {
    return header.get(JAVA_LONG, GENERATION_AT) == hashOf(generation);
  }

  /** Whether a generation is recorded. Larder 0.1.0 records none for a read-only mount. */
  public boolean hasGeneration() {
    return !isOfGeneration("");
  }

  public void recordGeneration(String generation) {
    header.set(JAVA_LONG, GENERATION_AT, hashOf(generation));
  }

  /** Whether the mount had been in use for some time before its generation was recorded. */
  public boolean isGenerationAssumed() {
    return header.get(JAVA_LONG, GENERATION_ASSUMED_AT) != 0;
  }

  public void markGenerationAssumed() {
    CELL.setVolatile(header, GENERATION_ASSUMED_AT, 1L);
  }

  public void recordSession(long session) {
    CELL.setVolatile(header, SESSION_AT, session);
  }

  private static long hashOf(String text) {
    return text.chars().asLongStream().reduce(0, Hashing::mix);
  }

  public FileMarks marks() {
    return marks;
  }

  public LockOwners lockOwners() {
    return lockOwners;
  }

  public WriteLog writes() {
    return writes;
  }

  public ListingLogs listings() {
    return listings;
  }

  /**
   * Returns the space for file inodes, for a back end that has no inode numbers of its own and must
   * remember those that it has assigned.
   */
  public SharedMap.Place fileInodes() {
    return fileInodes;
  }

  /** Like {@link #fileInodes}, for directories. */
  public SharedMap.Place directoryInodes() {
    return directoryInodes;
  }

  /** Returns the space for a bucket's scratch files, for a mount that has no disk for them. */
  public FileRegion scratchMemory() {
    return scratchMemory;
  }

  /** Returns a number that is 0 until a directory of a bucket is renamed, and then changes. */
  public long directoryRenames() {
    return (long) CELL.getVolatile(header, DIRECTORY_RENAMES_AT);
  }

  public void countDirectoryRename() {
    excludeOlderServers();
    var _ = (long) CELL.getAndAdd(header, DIRECTORY_RENAMES_AT, 1L);
  }

  /**
   * Keeps the servers of Larder 0.1.0 away from this mount. Call it before recording what they
   * would misread: a bucket's file that is not written in order, or a renamed directory.
   */
  public void excludeOlderServers() {
    beforeStore.run();
    raiseVersion.run();
  }

  /** Must be called before each change to a scratch file. Simulations kill the server here. */
  public void beforeScratchWrite() {
    beforeStore.run();
  }
}
