package io.larder.fuse.protocol;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.fuse.FuseDevice;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.RequestId;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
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
  private static final int SEQUENCE_AT = 0;

  /** One more than the offset that was chosen for an append, or 0. */
  private static final int CHOICE_AT = 8;

  /** The number of the slot's last request. It remains after the reply. */
  private static final int LAST_UNIQUE_AT = 16;

  /** The number of a request that was open during a crash. The next field counts those crashes. */
  private static final int SUSPECT_AT = 24;

  private static final int CRASHES_AT = 32;

  /** The number of a request that is being repeated while no other request runs. */
  private static final int ALONE_AT = 40;

  // The fields of fuse_in_header.
  private static final int LENGTH_AT = 0;
  private static final int OPCODE_AT = 4;
  private static final int UNIQUE_AT = 8;
  private static final int NODE_AT = 16;
  private static final int UID_AT = 24;
  private static final int GID_AT = 28;
  private static final int PID_AT = 32;
  private static final int HEADER_BYTES = 40;

  private final Runnable beforeStore;
  private final MemorySegment slot;
  private final String slotName;
  private final long rootInode;

  // Fields are read through buffers, as a segment's accessors are slow until they are fully
  // compiled.
  private final ByteBuffer fields;
  private final ByteBuffer metadata;

  // Copies of the header's fields that are used many times for each request.
  private int opcode;
  private long unique;
  private long node;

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
    this.metadata = metadata.asByteBuffer().order(ByteOrder.nativeOrder());
    this.fields = slot.asByteBuffer().order(ByteOrder.nativeOrder());
    this.slotName = slotName;
    this.slot = slot;
    this.rootInode = rootInode;
    readHeader();
  }

  /** A read-only view of a request that is in no slot, such as a parked one. */
  public static FuseRequest view(MemorySegment bytes, long rootInode) {
    return new FuseRequest(() -> {}, bytes.asReadOnly(), MemorySegment.NULL, "", rootInode);
  }

  /** Waits for the next request. Returns its length, or -errno. */
  public long receive(FuseDevice device) {
    beginNext();
    long result = device.read(slot);
    readHeader();
    return result;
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
    fields.putLong(UNIQUE_AT, parked.get(JAVA_LONG, UNIQUE_AT));
    readHeader();
  }

  private void readHeader() {
    opcode = fields.getInt(OPCODE_AT);
    unique = fields.getLong(UNIQUE_AT);
    node = fields.getLong(NODE_AT);
  }

  private void beginNext() {
    metadata.putLong(SEQUENCE_AT, metadata.getLong(SEQUENCE_AT) + 1);
    metadata.putLong(CHOICE_AT, 0);
  }

  /** The whole request, with its header. The memory is borrowed from the slot. */
  public MemorySegment bytes() {
    return slot.asSlice(0, fields.getInt(LENGTH_AT));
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
    return Math.max(counts ? unique() : 0, metadata.getLong(LAST_UNIQUE_AT));
  }

  /**
   * Records that the request was open during a crash, and returns how often that has now happened.
   */
  public long countCrash() {
    long before = metadata.getLong(SUSPECT_AT) == unique() ? metadata.getLong(CRASHES_AT) : 0;
    metadata.putLong(CRASHES_AT, before + 1);
    metadata.putLong(SUSPECT_AT, unique());
    return before + 1;
  }

  public boolean wasAlone() {
    return metadata.getLong(ALONE_AT) == unique();
  }

  public void markAlone(boolean isAlone) {
    metadata.putLong(ALONE_AT, isAlone ? unique() : 0);
  }

  /**
   * The id under which the request changes the metadata. It is the same when the next server
   * repeats the request, so the change is made only once.
   */
  public RequestId id() {
    return new RequestId(slotName, metadata.getLong(SEQUENCE_AT));
  }

  /**
   * Calls the chooser the first time, and returns the same offset when the next server repeats the
   * request.
   */
  public long chooseOffset(LongSupplier chooser) {
    if (metadata.getLong(CHOICE_AT) == 0) {
      long offset = chooser.getAsLong();
      beforeStore.run();
      metadata.putLong(CHOICE_AT, offset + 1);
    }
    return metadata.getLong(CHOICE_AT) - 1;
  }

  public boolean isOpen() {
    return unique() != 0;
  }

  public void markAnswered() {
    metadata.putLong(LAST_UNIQUE_AT, lastUnique());
    beforeStore.run();
    fields.putLong(UNIQUE_AT, 0);
    unique = 0;
  }

  public int opcode() {
    return opcode;
  }

  public long unique() {
    return unique;
  }

  public long inode() {
    return inodeOf(node);
  }

  long inodeOf(long nodeId) {
    return nodeId == ROOT_NODE ? rootInode : NodeIds.inodeOf(nodeId);
  }

  /** Whether the request names its file by an {@link NodeIds alias}. */
  public boolean isAlias() {
    return NodeIds.isAlias(node);
  }

  /** Returns the file's attributes under the node id by which this request names it. */
  public Attributes asNode(Attributes file) {
    return isAlias() ? NodeIds.aliased(file) : file;
  }

  public int uid() {
    return fields.getInt(UID_AT);
  }

  public int gid() {
    return fields.getInt(GID_AT);
  }

  public int pid() {
    return fields.getInt(PID_AT);
  }

  /** The file handle, which is the first argument of each request that has one. */
  public long handle() {
    return longAt(0);
  }

  int intAt(int offset) {
    return fields.getInt(HEADER_BYTES + offset);
  }

  /** Borrowed until the request is answered. */
  MemorySegment bytesAt(int offset, int lengthBytes) {
    return slot.asSlice(HEADER_BYTES + offset, lengthBytes);
  }

  long longAt(int offset) {
    return fields.getLong(HEADER_BYTES + offset);
  }

  /** The bytes from the offset up to a NUL or the request's end. */
  byte[] stringAt(int offset) {
    int start = HEADER_BYTES + offset;
    int limit = fields.getInt(LENGTH_AT);
    int end = start;
    while (end < limit && fields.get(end) != 0) {
      end++;
    }
    byte[] bytes = new byte[end - start];
    fields.get(start, bytes);
    return bytes;
  }
}
