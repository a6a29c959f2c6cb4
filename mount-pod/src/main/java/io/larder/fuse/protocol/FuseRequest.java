package io.larder.fuse.protocol;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.fuse.FuseDevice;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RequestId;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.util.function.LongSupplier;

/** The request in one thread's slot. Offsets note from the end of {@code fuse_in_header}. */
public final class FuseRequest {
  /** The node id of the mount's top directory. All other node ids are inode numbers. */
  public static final long ROOT_NODE = 1;

  /** The number of the slot's request, and what was chosen for it. */
  public static final long NOTE_BYTES = 64;

  private static final long CHOICE_AT = 8;

  /** The slot's last request, which stays when it has been answered. */
  private static final long LAST_UNIQUE_AT = 16;

  /** A request that was open at crashes, and at how many. */
  private static final long SUSPECT_AT = 24;

  private static final long CRASHES_AT = 32;

  /** A request that is being repeated with no other beside it. */
  private static final long ALONE_AT = 40;

  private static final long HEADER_BYTES = 40;
  private static final long UNIQUE_AT = 8;

  private final Runnable beforeStore;
  private final MemorySegment slot;
  private final MemorySegment note;
  private final String lane;
  private final long rootInode;

  /** {@code lane} names the slot. */
  public FuseRequest(
      Runnable beforeStore, MemorySegment slot, MemorySegment note, String lane, long rootInode) {
    this.beforeStore = beforeStore;
    this.note = note;
    this.lane = lane;
    this.slot = slot;
    this.rootInode = rootInode;
  }

  /** A request outside any slot, which can only be looked at. */
  public static FuseRequest view(MemorySegment bytes, long rootInode) {
    return new FuseRequest(() -> {}, bytes.asReadOnly(), MemorySegment.NULL, "", rootInode);
  }

  /** Waits for the next request. Returns its length, or -errno. */
  public long receive(FuseDevice device) {
    beginNext();
    return device.read(slot);
  }

  /** Takes a request that was parked. Its number comes last, so a crash leaves no half request. */
  public void load(MemorySegment parked) {
    beginNext();
    long afterUnique = UNIQUE_AT + Long.BYTES;
    MemorySegment.copy(parked, 0, slot, 0, UNIQUE_AT);
    MemorySegment.copy(
        parked, afterUnique, slot, afterUnique, parked.get(JAVA_INT, 0) - afterUnique);
    beforeStore.run();
    VarHandle.fullFence();
    slot.set(JAVA_LONG, UNIQUE_AT, parked.get(JAVA_LONG, UNIQUE_AT));
  }

  private void beginNext() {
    note.set(JAVA_LONG, 0, note.get(JAVA_LONG, 0) + 1);
    note.set(JAVA_LONG, CHOICE_AT, 0);
  }

  /** All of the request. It is borrowed. */
  public MemorySegment bytes() {
    return slot.asSlice(0, slot.get(JAVA_INT, 0));
  }

  /**
   * The highest number that the slot has held. Messages that take no answer do not count, as they
   * may pass others in the kernel's queue.
   */
  public long lastUnique() {
    boolean counts =
        opcode() != Opcode.FORGET
            && opcode() != Opcode.BATCH_FORGET
            && opcode() != Opcode.INTERRUPT;
    return Math.max(counts ? unique() : 0, note.get(JAVA_LONG, LAST_UNIQUE_AT));
  }

  /** Returns how many crashes the request has now been open at. */
  public long countCrash() {
    long before = note.get(JAVA_LONG, SUSPECT_AT) == unique() ? note.get(JAVA_LONG, CRASHES_AT) : 0;
    note.set(JAVA_LONG, CRASHES_AT, before + 1);
    note.set(JAVA_LONG, SUSPECT_AT, unique());
    return before + 1;
  }

  public boolean wasAlone() {
    return note.get(JAVA_LONG, ALONE_AT) == unique();
  }

  public void markAlone(boolean isAlone) {
    note.set(JAVA_LONG, ALONE_AT, isAlone ? unique() : 0);
  }

  /** The same for a successor that answers this request again. */
  public RequestId id() {
    return new RequestId(lane, note.get(JAVA_LONG, 0));
  }

  /** An offset that is chosen once, also if a successor answers this request again. */
  public long chooseOffset(LongSupplier chooser) {
    if (note.get(JAVA_LONG, CHOICE_AT) == 0) {
      long offset = chooser.getAsLong();
      beforeStore.run();
      note.set(JAVA_LONG, CHOICE_AT, offset + 1);
    }
    return note.get(JAVA_LONG, CHOICE_AT) - 1;
  }

  public boolean isOpen() {
    return unique() != 0;
  }

  public void markAnswered() {
    note.set(JAVA_LONG, LAST_UNIQUE_AT, lastUnique());
    beforeStore.run();
    slot.set(JAVA_LONG, UNIQUE_AT, 0);
  }

  public int opcode() {
    return slot.get(JAVA_INT, 4);
  }

  public long unique() {
    return slot.get(JAVA_LONG, UNIQUE_AT);
  }

  public long inode() {
    return inodeOf(slot.get(JAVA_LONG, 16));
  }

  public long inodeAt(long offset) {
    return inodeOf(longAt(offset));
  }

  private long inodeOf(long node) {
    return node == ROOT_NODE ? rootInode : node;
  }

  public int uid() {
    return slot.get(JAVA_INT, 24);
  }

  public int gid() {
    return slot.get(JAVA_INT, 28);
  }

  public int pid() {
    return slot.get(JAVA_INT, 32);
  }

  /** The handle, which leads the arguments of all that have one. */
  public long handle() {
    return longAt(0);
  }

  public long readOffset() {
    return longAt(8);
  }

  public int readLength() {
    return intAt(16);
  }

  public int intAt(long offset) {
    return slot.get(JAVA_INT, HEADER_BYTES + offset);
  }

  /** Borrowed until the request is answered. */
  public MemorySegment bytesAt(long offset, int lengthBytes) {
    return slot.asSlice(HEADER_BYTES + offset, lengthBytes);
  }

  public Name nameAt(long offset) {
    return new Name(stringAt(offset));
  }

  public long longAt(long offset) {
    return slot.get(JAVA_LONG, HEADER_BYTES + offset);
  }

  /** The bytes from the offset up to a NUL or the request's end. */
  public byte[] stringAt(long offset) {
    long start = HEADER_BYTES + offset;
    long end = start;
    while (end < slot.get(JAVA_INT, 0) && slot.get(JAVA_BYTE, end) != 0) {
      end++;
    }
    return slot.asSlice(start, end - start).toArray(JAVA_BYTE);
  }
}
