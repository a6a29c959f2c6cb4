package io.larder.fuse.recovery;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.os.PacketSocket;
import io.larder.os.shm.SharedFile;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.util.List;

/**
 * The header of a mount's shared memory. It is the only part that a server may read while another
 * still serves.
 */
public final class StateFile {
  /**
   * The layouts that a server can continue. A mount keeps the version that its first server gave
   * it, so that an upgrade can be rolled back, and the last release's must stay in the range.
   *
   * @param firstVersion the version of a new mount
   * @param newestVersion raise it with any change to a region, a row, or their order
   * @param capabilities a bit for each optional region that the server keeps current. Such regions
   *     come after all others, and need no new version.
   */
  record Layouts(int oldestVersion, int firstVersion, int newestVersion, long capabilities) {
    static final Layouts CURRENT = new Layouts(2, 2, SCRATCH_VERSION, 0);

    Layouts(int oldestVersion, int newestVersion, long capabilities) {
      this(oldestVersion, newestVersion, newestVersion, capabilities);
    }
  }

  /** What INIT has settled about passthrough. The order is part of the layout. */
  public enum PassthroughAgreement {
    NOT_ASKED,
    AGREED,
    NOT_OFFERED
  }

  /** The last backing id that a server has learnt, and the attempts to register a file since. */
  public record BackingIds(int last, int attempts) {}

  /**
   * A mount gets this version when it agrees to passthrough. That keeps servers away that know
   * nothing of it, whose replies to OPEN the kernel would refuse.
   */
  private static final int PASSTHROUGH_VERSION = 3;

  /**
   * A bucket's mount gets this version when it first changes a file in a scratch file, or renames a
   * directory. An older server would publish the wrong bytes, or write in the wrong directory.
   */
  private static final int SCRATCH_VERSION = 4;

  private static final List<PassthroughAgreement> AGREEMENTS =
      List.of(PassthroughAgreement.values());

  private static final long VERSION_AT = 0;
  private static final long FEATURES_AT = 4;
  private static final long SERVERS_AT = 8;
  private static final long MINOR_AT = 16;
  private static final long CAPABILITIES_AT = 24;

  /** The count of servers when the capabilities were written. Larder 0.1.0 writes neither field. */
  private static final long CAPABILITIES_SERVER_AT = 32;

  private static final long PASSTHROUGH_AT = 40;
  private static final long BACKING_IDS_AT = 48;
  private static final long HEADER_BYTES = 4096;

  /**
   * The size of the stored options. There are two copies, and the count of servers says which is
   * complete.
   */
  private static final long OPTIONS_BYTES = 2L * PacketSocket.MAX_MESSAGE_BYTES;

  private final Layouts known;
  private final SharedFile file;
  private final MemorySegment header;
  private final MemorySegment storedOptions;

  /**
   * Borrows the descriptor, and fails if another version of Larder has laid the memory out
   * differently.
   */
  public StateFile(int fd) {
    this(fd, Layouts.CURRENT);
  }

  /** With a hook for {@link SharedFile#beforeStore}. */
  public StateFile(int fd, Runnable beforeStore) {
    this(fd, Layouts.CURRENT, beforeStore);
  }

  StateFile(int fd, Layouts known) {
    this(fd, known, () -> {});
  }

  private StateFile(int fd, Layouts known, Runnable beforeStore) {
    this.known = known;
    int version = SharedFile.firstInt(fd);
    if (version != 0 && (version < known.oldestVersion() || version > known.newestVersion())) {
      throw LarderException.unsupported(
          "the mount's state has version "
              + version
              + ", and this Larder knows only "
              + (known.oldestVersion() == known.newestVersion()
                  ? ""
                  : known.oldestVersion() + " to ")
              + known.newestVersion()
              + "; unmount it first");
    }
    file = new SharedFile(fd, beforeStore);
    header = file.nextRegion(HEADER_BYTES).map();
    storedOptions = file.nextRegion(2 * OPTIONS_BYTES).map();
    header.set(JAVA_INT, VERSION_AT, version == 0 ? known.firstVersion() : version);
  }

  /** The version of this mount's layout. */
  int version() {
    return header.get(JAVA_INT, VERSION_AT);
  }

  /**
   * The capabilities that both this server and the last have. Only their regions are current, as a
   * server without a capability does not update its region.
   */
  long inheritedCapabilities() {
    return header.get(JAVA_LONG, CAPABILITIES_SERVER_AT) == servers()
        ? header.get(JAVA_LONG, CAPABILITIES_AT) & known.capabilities()
        : 0;
  }

  /** The number of servers that the mount has had. One that fails to start does not count. */
  public long servers() {
    return header.get(JAVA_LONG, SERVERS_AT);
  }

  /** Fails, naming the option, if a server with these options may not take the mount over. */
  public void check(ImmutableMountOptions wanted) {
    var _ = merge(wanted);
  }

  private ImmutableMountOptions merge(ImmutableMountOptions wanted) {
    long servers = servers();
    return servers == 0
        ? wanted
        : Json.read(
                storedOptions.getString(servers % 2 * OPTIONS_BYTES),
                ImmutableMountOptions.class,
                "the mount's options")
            .continuedBy(wanted);
  }

  /**
   * Takes the lock that only one server can hold. If another has it, this waits for that one to
   * exit, or returns false.
   */
  public boolean lock(boolean waits) {
    return file.lock(waits);
  }

  /** Maps the rest of the memory. The caller must hold the lock. */
  public SharedState open() {
    // This server may change the state and die before it is counted.
    header.set(JAVA_LONG, CAPABILITIES_AT, inheritedCapabilities());
    return new SharedState(this, file);
  }

  public void countServer(ImmutableMountOptions own) {
    storedOptions.setString((servers() + 1) % 2 * OPTIONS_BYTES, Json.write(merge(own)));
    file.beforeStore();
    VarHandle.fullFence();
    header.set(JAVA_LONG, SERVERS_AT, servers() + 1);
    VarHandle.fullFence();
    header.set(JAVA_LONG, CAPABILITIES_AT, known.capabilities());
    VarHandle.fullFence();
    header.set(JAVA_LONG, CAPABILITIES_SERVER_AT, servers());
  }

  /** The flags that were agreed with the kernel. */
  public int features() {
    return header.get(JAVA_INT, FEATURES_AT);
  }

  /** The kernel's minor version of the protocol, or 0 before INIT. */
  public int kernelMinor() {
    return header.get(JAVA_INT, MINOR_AT);
  }

  public void agree(int kernelMinor, int features) {
    header.set(JAVA_INT, FEATURES_AT, features);
    header.set(JAVA_INT, MINOR_AT, kernelMinor);
  }

  public PassthroughAgreement passthrough() {
    return AGREEMENTS.get(header.get(JAVA_INT, PASSTHROUGH_AT));
  }

  public void setPassthrough(PassthroughAgreement agreement) {
    if (agreement == PassthroughAgreement.AGREED) {
      header.set(JAVA_INT, VERSION_AT, Math.max(version(), PASSTHROUGH_VERSION));
    }
    header.set(JAVA_INT, PASSTHROUGH_AT, AGREEMENTS.indexOf(agreement));
  }

  void allowScratchFiles() {
    header.set(JAVA_INT, VERSION_AT, Math.max(version(), SCRATCH_VERSION));
  }

  public BackingIds backingIds() {
    long both = header.get(JAVA_LONG, BACKING_IDS_AT);
    return new BackingIds((int) (both >>> Integer.SIZE), (int) both);
  }

  public void setBackingIds(BackingIds ids) {
    file.beforeStore();
    header.set(JAVA_LONG, BACKING_IDS_AT, ((long) ids.last() << Integer.SIZE) | ids.attempts());
  }
}
