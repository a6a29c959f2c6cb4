package io.larder.fuse.protocol;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.fuse.FuseDevice;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.RequestId;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.util.function.LongSupplier;

/**
 * The request in one thread's slot in shared memory. This class reads {@code fuse_in_header};
 * {@link FileRequests}, {@link NameRequests} and {@link AttributeRequests} read the arguments.
 *
 * <p>Beside each slot is a small record, its <em>metadata</em>, which holds what the next server
 * needs in order to repeat the request with the same effect.
 */
public final class FuseRequest {
  /** The node id of the mount's top directory. */
  public static final long ROOT_NODE = 1;

  /** The size of a slot's metadata. */
  public static final long METADATA_BYTES = 64;

  /** Counts the requests that the slot has held. */
  private static final long SEQUENCE_AT = 0;

  /** One more than the offset that was chosen for an append, or 0. */
  private static final long CHOICE_AT = 8;

  /** The number of the slot's last request. It remains after the reply. */
  private static final long LAST_UNIQUE_AT = 16;

  /** The number of a request that was open during a crash. The next field counts those crashes. */
  private static final long SUSPECT_AT = 24;

  private static final long CRASHES_AT = 32;

  /** The number of a request that is being repeated while no other request runs. */
  private static final long ALONE_AT = 40;

  // The fields of fuse_in_header.
  private static final long LENGTH_AT = 0;
  private static final long OPCODE_AT = 4;
  private static final long UNIQUE_AT = 8;
  private static final long NODE_AT = 16;
  private static final long UID_AT = 24;
  private static final long GID_AT = 28;
  private static final long PID_AT = 32;
  private static final long HEADER_BYTES = 40;

  private final Runnable beforeStore;
  private final MemorySegment slot;
  private final MemorySegment metadata;
  private final String slotName;
  private final long rootInode;

  /**
   * {@code slotName} must be unique among the slots of all mounts, as it is part of each {@link
   * #id}.
   */
  public FuseRequest(
      Runnable beforeStore,
      MemorySegment slot,
      MemorySegment metadata,
      String slotName,
      long rootInode) {
    this.beforeStore = beforeStore;
    this.metadata = metadata;
    this.slotName = slotName;
    this.slot = slot;
    this.rootInode = rootInode;
  }

  /** A read-only view of a request that is in no slot, such as a parked one. */
  public static FuseRequest view(MemorySegment bytes, long rootInode) {
    return new FuseRequest(() -> {}, bytes.asReadOnly(), MemorySegment.NULL, "", rootInode);
  }

  /** Waits for the next request. Returns its length, or -errno. */
  public long receive(FuseDevice device) {
    beginNext();
    return device.read(slot);
  }

  /**
   * Copies a parked request into the slot. Its number is written last, so a crash never leaves half
   * a request.
   */
  public void load(MemorySegment parked) {
    beginNext();
    long afterUnique = UNIQUE_AT + Long.BYTES;
    MemorySegment.copy(parked, 0, slot, 0, UNIQUE_AT);
    MemorySegment.copy(
        parked, afterUnique, slot, afterUnique, parked.get(JAVA_INT, LENGTH_AT) - afterUnique);
    beforeStore.run();
    VarHandle.fullFence();
    slot.set(JAVA_LONG, UNIQUE_AT, parked.get(JAVA_LONG, UNIQUE_AT));
  }

  private void beginNext() {
    metadata.set(JAVA_LONG, SEQUENCE_AT, metadata.get(JAVA_LONG, SEQUENCE_AT) + 1);
    metadata.set(JAVA_LONG, CHOICE_AT, 0);
  }

  /** The whole request, with its header. The memory is borrowed from the slot. */
  public MemorySegment bytes() {
    return slot.asSlice(0, slot.get(JAVA_INT, LENGTH_AT));
  }

  /**
   * The highest request number that the slot has held. Messages that take no reply do not count, as
   * they may overtake others in the kernel's queue.
   */
  public long lastUnique() {
    boolean counts =
        opcode() != Opcode.FORGET
            && opcode() != Opcode.BATCH_FORGET
            && opcode() != Opcode.INTERRUPT;
    return Math.max(counts ? unique() : 0, metadata.get(JAVA_LONG, LAST_UNIQUE_AT));
  }

  /**
   * Records that the request was open during a crash, and returns how often that has now happened.
   */
  public long countCrash() {
    long before =
        metadata.get(JAVA_LONG, SUSPECT_AT) == unique() ? metadata.get(JAVA_LONG, CRASHES_AT) : 0;
    metadata.set(JAVA_LONG, CRASHES_AT, before + 1);
    metadata.set(JAVA_LONG, SUSPECT_AT, unique());
    return before + 1;
  }

  public boolean wasAlone() {
    return metadata.get(JAVA_LONG, ALONE_AT) == unique();
  }

  public void markAlone(boolean isAlone) {
    metadata.set(JAVA_LONG, ALONE_AT, isAlone ? unique() : 0);
  }

  /**
   * The id under which the request changes the metadata. It is the same when the next server
   * repeats the request, so the change is made only once.
   */
  public RequestId id() {
    return new RequestId(slotName, metadata.get(JAVA_LONG, SEQUENCE_AT));
  }

  /**
   * Calls the chooser the first time, and returns the same offset when the next server repeats the
   * request.
   */
  public long chooseOffset(LongSupplier chooser) {
    if (metadata.get(JAVA_LONG, CHOICE_AT) == 0) {
      long offset = chooser.getAsLong();
      beforeStore.run();
      metadata.set(JAVA_LONG, CHOICE_AT, offset + 1);
    }
    return metadata.get(JAVA_LONG, CHOICE_AT) - 1;
  }

  public boolean isOpen() {
    return unique() != 0;
  }

  public void markAnswered() {
    metadata.set(JAVA_LONG, LAST_UNIQUE_AT, lastUnique());
    beforeStore.run();
    slot.set(JAVA_LONG, UNIQUE_AT, 0);
  }

  public int opcode() {
    return slot.get(JAVA_INT, OPCODE_AT);
  }

  public long unique() {
    return slot.get(JAVA_LONG, UNIQUE_AT);
  }

  public long inode() {
    return inodeOf(slot.get(JAVA_LONG, NODE_AT));
  }

  long inodeOf(long node) {
    return node == ROOT_NODE ? rootInode : NodeIds.inodeOf(node);
  }

  /** Whether the request names its file by an {@link NodeIds alias}. */
  public boolean isAlias() {
    return NodeIds.isAlias(slot.get(JAVA_LONG, NODE_AT));
  }

  /** Returns the file's attributes under the node id by which this request names it. */
  public Attributes asNode(Attributes file) {
    return isAlias() ? NodeIds.aliased(file) : file;
  }

  public int uid() {
    return slot.get(JAVA_INT, UID_AT);
  }

  public int gid() {
    return slot.get(JAVA_INT, GID_AT);
  }

  public int pid() {
    return slot.get(JAVA_INT, PID_AT);
  }

  /** The file handle, which is the first argument of each request that has one. */
  public long handle() {
    return longAt(0);
  }

  int intAt(long offset) {
    return slot.get(JAVA_INT, HEADER_BYTES + offset);
  }

  /** Borrowed until the request is answered. */
  MemorySegment bytesAt(long offset, int lengthBytes) {
    return slot.asSlice(HEADER_BYTES + offset, lengthBytes);
  }

  long longAt(long offset) {
    return slot.get(JAVA_LONG, HEADER_BYTES + offset);
  }

  /** The bytes from the offset up to a NUL or the request's end. */
  byte[] stringAt(long offset) {
    long start = HEADER_BYTES + offset;
    long end = start;
    while (end < slot.get(JAVA_INT, LENGTH_AT) && slot.get(JAVA_BYTE, end) != 0) {
      end++;
    }
    return slot.asSlice(start, end - start).toArray(JAVA_BYTE);
  }
}
