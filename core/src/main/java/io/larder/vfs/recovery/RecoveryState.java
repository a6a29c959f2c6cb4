package io.larder.vfs.recovery;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.base.Hashing;
import io.larder.os.Posix;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedMap;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.nio.ByteBuffer;
import java.util.HexFormat;
import java.util.OptionalLong;
import java.util.function.LongSupplier;

/**
 * What a file system notes, in shared memory, for the process that goes on from it. That process
 * may start at any instruction of this one, so each note is a single store, made in an order that
 * leaves every state meaningful.
 */
public final class RecoveryState {
  private static final VarHandle CELL = JAVA_LONG.varHandle();
  private static final long NAME_AT = 0;
  private static final long SERIAL_AT = 8;
  private static final long ROOT_AT = 16;
  private static final long SESSION_AT = 24;
  private static final long GENERATION_AT = 32;
  private static final long HEADER_BYTES = 4096;

  private final MemorySegment header;
  private final FileMarks marks;
  private final LockOwners lockOwners;
  private final WriteLog writes;
  private final ListingLogs listings;
  private final SharedMap.Place fileNodes;
  private final SharedMap.Place directoryNodes;

  /** Takes the file's next regions. No other process may be using them. */
  public RecoveryState(SharedFile file) {
    header = file.nextRegion(HEADER_BYTES).map();
    if (header.get(JAVA_LONG, NAME_AT) == 0) {
      header.set(JAVA_LONG, NAME_AT, ByteBuffer.wrap(Hashing.randomBytes(Long.BYTES)).getLong());
    }
    marks = new FileMarks(file);
    lockOwners = new LockOwners(file);
    writes = new WriteLog(file, name(), () -> (long) CELL.getAndAdd(header, SERIAL_AT, 1L) + 1);
    listings = new ListingLogs(file);
    fileNodes = SharedMap.Place.next(file);
    directoryNodes = SharedMap.Place.next(file);
  }

  /** For a mount that ends with its process. */
  public static RecoveryState ephemeral() {
    return new RecoveryState(new SharedFile(Posix.createMemoryFile("larder-journal")));
  }

  /** Tells this mount from all others. */
  public String name() {
    return HexFormat.of().toHexDigits(header.get(JAVA_LONG, NAME_AT));
  }

  /** The inode at the top of the mount, which stays there whatever becomes of its path. */
  public long root(LongSupplier finder) {
    if (header.get(JAVA_LONG, ROOT_AT) == 0) {
      header.set(JAVA_LONG, ROOT_AT, finder.getAsLong());
    }
    return header.get(JAVA_LONG, ROOT_AT);
  }

  /** The session of the earlier servers, if there were any. */
  public OptionalLong session() {
    long session = header.get(JAVA_LONG, SESSION_AT);
    return session == 0 ? OptionalLong.empty() : OptionalLong.of(session);
  }

  /**
   * Whether that session began in this generation of the volume. In another, its numbers mean other
   * files.
   */
  public boolean isOf(String generation) {
    return header.get(JAVA_LONG, GENERATION_AT) == hashOf(generation);
  }

  public void keepSession(long session, String generation) {
    header.set(JAVA_LONG, GENERATION_AT, hashOf(generation));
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

  /** For a source that has no inodes of its own, and must remember those that it gave out. */
  public SharedMap.Place fileNodes() {
    return fileNodes;
  }

  public SharedMap.Place directoryNodes() {
    return directoryNodes;
  }
}
