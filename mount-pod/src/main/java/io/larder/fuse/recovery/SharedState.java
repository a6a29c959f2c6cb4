package io.larder.fuse.recovery;

import io.larder.config.MemoryBudget;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.NameTable;
import io.larder.fuse.ops.FileHandles;
import io.larder.fuse.ops.LockRequest;
import io.larder.fuse.passthrough.Passthrough;
import io.larder.fuse.passthrough.Registrations;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.os.FileRegion;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.recovery.RecoveryState;
import java.lang.foreign.MemorySegment;

/**
 * The state that a server leaves to the next one, in shared memory that the mount's FD store also
 * holds.
 *
 * <p>Requests are read straight into slots here, and a slot is cleared only after its reply. So the
 * next server finds every request that was open at a crash, and answers it. Each slot counts its
 * requests. The slot and that count identify a change to the metadata engine, so none is made
 * twice.
 *
 * <p>FUSE_NOTIFY_RESEND (Linux 6.9) is not used even where it exists. The slots are needed anyway
 * to identify changes, and a single way for all kernels is always tested.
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
  private final MemorySegment slotMetadata;
  private final MemorySegment slots;
  private final MemorySegment kernelVersions;
  private final SharedTable handles;
  private final SharedTable waiters;
  private final RecoveryState recoveryState;
  private final FileRegion names;
  private final FileRegion nameMarks;
  private final ParkedRequests parked;
  private final SharedTable handleModes;
  private final SharedTable backingFiles;

  SharedState(StateFile header, SharedFile file) {
    this.file = file;
    this.header = header;
    slotMetadata = file.nextRegion(SLOTS * FuseRequest.METADATA_BYTES).map();
    // The slots are resident, because the kernel fails a request rather than take a page fault for
    // a process that is being killed.
    slots = file.nextRegion((long) SLOTS * SLOT_BYTES).mapResident();
    kernelVersions = file.nextRegion(KernelCache.TABLE_BYTES).map();
    handles = new SharedTable(file, MAX_HANDLES, FileHandles.ROW_LONGS);
    waiters = new SharedTable(file, MAX_WAITERS, LockRequest.ROW_LONGS);
    recoveryState = new RecoveryState(file, header::allowScratchFiles);
    names = file.nextRegion(NameTable.TABLE_BYTES);
    nameMarks = file.nextRegion(NameTable.MARKS_BYTES);
    parked = new ParkedRequests(file);
    handleModes = new SharedTable(file, MAX_HANDLES, Passthrough.HANDLE_ROW_LONGS);
    backingFiles = new SharedTable(file, MAX_HANDLES, Registrations.ROW_LONGS);
  }

  public RecoveryState recoveryState() {
    return recoveryState;
  }

  public StateFile header() {
    return header;
  }

  public FuseRequest request(int slot, long rootInode) {
    return new FuseRequest(
        file::beforeStore,
        slots.asSlice((long) slot * SLOT_BYTES, SLOT_BYTES),
        slotMetadata.asSlice(slot * FuseRequest.METADATA_BYTES, FuseRequest.METADATA_BYTES),
        recoveryState.name() + "." + slot,
        rootInode);
  }

  public MemorySegment kernelVersions() {
    return kernelVersions;
  }

  public SharedTable handles() {
    return handles;
  }

  public SharedTable handleModes() {
    return handleModes;
  }

  public SharedTable backingFiles() {
    return backingFiles;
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
