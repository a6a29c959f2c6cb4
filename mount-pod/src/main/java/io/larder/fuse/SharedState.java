package io.larder.fuse;

import io.larder.config.MemoryBudget;
import io.larder.journal.Journal;
import io.larder.journal.SharedRows;
import io.larder.os.SharedFile;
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
  static final int SLOTS = MemoryBudget.MOUNT_THREADS;

  static final int MAX_WRITE_BYTES = 128 << 10;
  private static final int MAX_HANDLES = 1 << 20;
  private static final int MAX_WAITERS = 4096;
  static final int SLOT_BYTES = MAX_WRITE_BYTES + 4096;

  private final SharedFile file;
  private final StateFile header;
  private final MemorySegment notes;
  private final MemorySegment slots;
  private final MemorySegment stamps;
  private final SharedRows handles;
  private final SharedRows waiters;
  private final Journal journal;
  private final SharedFile.Region names;
  private final SharedFile.Region nameMarks;
  private final ParkedRequests parked;

  SharedState(StateFile header, SharedFile file) {
    this.file = file;
    this.header = header;
    notes = file.nextRegion(SLOTS * Request.NOTE_BYTES).map();
    // The kernel takes no page fault for a process that is being killed, and fails the request
    // instead.
    slots = file.nextRegion((long) SLOTS * SLOT_BYTES).mapResident();
    stamps = file.nextRegion(KernelCache.TABLE_BYTES).map();
    handles = new SharedRows(file, MAX_HANDLES, FileHandles.ROW_LONGS);
    waiters = new SharedRows(file, MAX_WAITERS, LockRequest.ROW_LONGS);
    journal = new Journal(file);
    names = file.nextRegion(NameTable.TABLE_BYTES);
    nameMarks = file.nextRegion(NameTable.MARKS_BYTES);
    parked = new ParkedRequests(file);
  }

  public Journal journal() {
    return journal;
  }

  StateFile header() {
    return header;
  }

  Request request(int slot, long rootInode) {
    return new Request(
        file::beforeStore,
        slots.asSlice((long) slot * SLOT_BYTES, SLOT_BYTES),
        notes.asSlice(slot * Request.NOTE_BYTES, Request.NOTE_BYTES),
        journal.name() + "." + slot,
        rootInode);
  }

  MemorySegment stamps() {
    return stamps;
  }

  SharedRows handles() {
    return handles;
  }

  SharedRows waiters() {
    return waiters;
  }

  ParkedRequests parked() {
    return parked;
  }

  NameTable names(long limitBytes) {
    return new NameTable(names.map(), nameMarks.map(), limitBytes);
  }
}
