package io.larder.fuse.recovery;

import io.larder.config.MemoryBudget;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.NameTable;
import io.larder.fuse.ops.FileHandles;
import io.larder.fuse.ops.LockRequest;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.recovery.RecoveryState;
import java.lang.foreign.MemorySegment;

/**
 * What a server leaves to its successor, in memory that the mount's keeper holds too.
 *
 * <p>Requests are read straight into slots here, and a slot is cleared only after its answer. So
 * the next server finds every request that was open at a crash, and answers it, on any kernel. A
 * slot counts its requests, which names each change for Redis, so none is made twice.
 */
public final class SharedState {
  /** One for each thread. */
  public static final int SLOTS = MemoryBudget.MOUNT_THREADS;

  public static final int MAX_WRITE_BYTES = 128 << 10;
  private static final int MAX_HANDLES = 1 << 20;
  private static final int MAX_WAITERS = 4096;
  static final int SLOT_BYTES = MAX_WRITE_BYTES + 4096;

  private final SharedFile file;
  private final StateFile header;
  private final MemorySegment notes;
  private final MemorySegment slots;
  private final MemorySegment stamps;
  private final SharedTable handles;
  private final SharedTable waiters;
  private final RecoveryState journal;
  private final SharedFile.Region names;
  private final SharedFile.Region nameMarks;
  private final ParkedRequests parked;

  SharedState(StateFile header, SharedFile file) {
    this.file = file;
    this.header = header;
    notes = file.nextRegion(SLOTS * FuseRequest.NOTE_BYTES).map();
    // The kernel takes no page fault for a process that is being killed, and fails the request
    // instead.
    slots = file.nextRegion((long) SLOTS * SLOT_BYTES).mapResident();
    stamps = file.nextRegion(KernelCache.TABLE_BYTES).map();
    handles = new SharedTable(file, MAX_HANDLES, FileHandles.ROW_LONGS);
    waiters = new SharedTable(file, MAX_WAITERS, LockRequest.ROW_LONGS);
    journal = new RecoveryState(file);
    names = file.nextRegion(NameTable.TABLE_BYTES);
    nameMarks = file.nextRegion(NameTable.MARKS_BYTES);
    parked = new ParkedRequests(file);
  }

  public RecoveryState journal() {
    return journal;
  }

  public StateFile header() {
    return header;
  }

  public FuseRequest request(int slot, long rootInode) {
    return new FuseRequest(
        file::beforeStore,
        slots.asSlice((long) slot * SLOT_BYTES, SLOT_BYTES),
        notes.asSlice(slot * FuseRequest.NOTE_BYTES, FuseRequest.NOTE_BYTES),
        journal.name() + "." + slot,
        rootInode);
  }

  public MemorySegment stamps() {
    return stamps;
  }

  public SharedTable handles() {
    return handles;
  }

  public SharedTable waiters() {
    return waiters;
  }

  public ParkedRequests parked() {
    return parked;
  }

  public NameTable names(long limitBytes) {
    return new NameTable(names.map(), nameMarks.map(), limitBytes);
  }
}
