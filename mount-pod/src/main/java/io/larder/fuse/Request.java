package io.larder.fuse;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.inode.Name;
import io.larder.inode.RequestId;
import io.larder.os.SharedFile;
import java.lang.foreign.MemorySegment;
import java.util.function.LongSupplier;

/** The request in one thread's slot. Offsets note from the end of {@code fuse_in_header}. */
final class Request {
  /** The node id of the mount's top directory. All other node ids are inode numbers. */
  static final long ROOT_NODE = 1;

  /** The number of the slot's request, and what was chosen for it. */
  static final long NOTE_BYTES = 64;

  private static final long CHOICE_AT = 8;
  private static final long HEADER_BYTES = 40;
  private static final long UNIQUE_AT = 8;

  private final SharedFile file;
  private final MemorySegment slot;
  private final MemorySegment note;
  private final String lane;
  private final long rootInode;

  /** {@code lane} names the slot. */
  Request(SharedFile file, MemorySegment slot, MemorySegment note, String lane, long rootInode) {
    this.file = file;
    this.note = note;
    this.lane = lane;
    this.slot = slot;
    this.rootInode = rootInode;
  }

  /** Waits for the next request. Returns its length, or -errno. */
  long receive(FuseDevice device) {
    note.set(JAVA_LONG, 0, note.get(JAVA_LONG, 0) + 1);
    note.set(JAVA_LONG, CHOICE_AT, 0);
    return device.read(slot);
  }

  /** The same for a successor that answers this request again. */
  RequestId id() {
    return new RequestId(lane, note.get(JAVA_LONG, 0));
  }

  /** An offset that is chosen once, also if a successor answers this request again. */
  long chooseOffset(LongSupplier chooser) {
    if (note.get(JAVA_LONG, CHOICE_AT) == 0) {
      long offset = chooser.getAsLong();
      file.beforeStore();
      note.set(JAVA_LONG, CHOICE_AT, offset + 1);
    }
    return note.get(JAVA_LONG, CHOICE_AT) - 1;
  }

  boolean isOpen() {
    return unique() != 0;
  }

  void markAnswered() {
    file.beforeStore();
    slot.set(JAVA_LONG, UNIQUE_AT, 0);
  }

  int opcode() {
    return slot.get(JAVA_INT, 4);
  }

  long unique() {
    return slot.get(JAVA_LONG, UNIQUE_AT);
  }

  long inode() {
    return inodeOf(slot.get(JAVA_LONG, 16));
  }

  long inodeAt(long offset) {
    return inodeOf(longAt(offset));
  }

  private long inodeOf(long node) {
    return node == ROOT_NODE ? rootInode : node;
  }

  int uid() {
    return slot.get(JAVA_INT, 24);
  }

  int gid() {
    return slot.get(JAVA_INT, 28);
  }

  int pid() {
    return slot.get(JAVA_INT, 32);
  }

  /** The handle, which leads the arguments of all that have one. */
  long handle() {
    return longAt(0);
  }

  long readOffset() {
    return longAt(8);
  }

  int readLength() {
    return intAt(16);
  }

  int intAt(long offset) {
    return slot.get(JAVA_INT, HEADER_BYTES + offset);
  }

  /** Borrowed until the request is answered. */
  MemorySegment bytesAt(long offset, int lengthBytes) {
    return slot.asSlice(HEADER_BYTES + offset, lengthBytes);
  }

  Name nameAt(long offset) {
    return new Name(stringAt(offset));
  }

  long longAt(long offset) {
    return slot.get(JAVA_LONG, HEADER_BYTES + offset);
  }

  /** The bytes from the offset up to a NUL or the request's end. */
  byte[] stringAt(long offset) {
    long start = HEADER_BYTES + offset;
    long end = start;
    while (end < slot.get(JAVA_INT, 0) && slot.get(JAVA_BYTE, end) != 0) {
      end++;
    }
    return slot.asSlice(start, end - start).toArray(JAVA_BYTE);
  }
}
