package io.larder.fuse.passthrough;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.resident.HeldFiles;
import io.larder.cache.resident.ResidentFile;
import io.larder.config.Options;
import io.larder.config.PassthroughState;
import io.larder.fuse.passthrough.Registrations.Backing;
import io.larder.fuse.protocol.NodeIds;
import io.larder.fuse.recovery.SharedState;
import io.larder.fuse.recovery.StateFile;
import io.larder.os.BackingFiles;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.Attributes;
import io.micrometer.core.instrument.Counter;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/**
 * Decides for each open whether the kernel reads the file's resident copy by itself.
 *
 * <p>The kernel allows an inode one mode at a time: either all its handles use the page cache, or
 * all use the same backing file. Any other reply makes the open fail with EIO. So this class counts
 * the handles of each file, in shared memory. A file that is open in the ordinary way stays so
 * until its last close.
 *
 * <p>A file may change while handles still read its old copy. They keep that version, and the copy
 * is <em>retired</em>. A new open then gets ESTALE, upon which the kernel looks the name up again
 * and gets an <em>alias</em>: a second node id for the same file, which the server reads itself.
 * The same happens to a copy that has been evicted, because it can no longer be checked.
 */
public final class Passthrough {
  public static final int HANDLE_ROW_LONGS = 3;

  /** The backing id of a handle that is not passed through. */
  public static final int NONE = 0;

  /** A file that has handles. All fields are guarded by this class's monitor. */
  private static final class Node {
    int handles;
    @Nullable Backing backing;
    boolean isRetired;
  }

  private record Handle(long inode, int row) {}

  private final FileSystem fileSystem;
  private final BackingFiles kernel;
  private final StateFile header;
  private final PassthroughState wanted;
  private final HeldFiles held;
  private final Registrations registrations;
  private final SharedTable rows;
  private final Counter opens;
  private final Map<Long, Node> nodes = new HashMap<>();
  private final Map<Long, Handle> handles = new HashMap<>();
  private volatile int backedFiles;

  /** Continues with the handles and backing files that the last server left. */
  public Passthrough(
      Environment env,
      FileSystem fileSystem,
      BackingFiles kernel,
      SharedState state,
      Options options,
      Metrics metrics) {
    this.fileSystem = fileSystem;
    this.kernel = kernel;
    this.header = state.header();
    this.wanted = PassthroughState.of(options);
    this.held = fileSystem.residents().held();
    this.registrations = new Registrations(env, kernel, state);
    this.rows = state.handleModes();
    this.opens = metrics.counter(Metric.PASSTHROUGH_OPENS);
    metrics.gauge(Metric.PASSTHROUGH_FILES, () -> backedFiles);
    metrics.table(Metric.PASSTHROUGH_STATE, () -> Map.of(List.of(state().label()), 1L));
    if (isAgreed()) {
      inherit();
    }
  }

  private synchronized void inherit() {
    var inodesById = new HashMap<Integer, Long>();
    rows.rows()
        .forEach(
            (row, values) -> {
              handles.put(values[0], new Handle(values[1], row));
              nodes.computeIfAbsent(values[1], _ -> new Node()).handles++;
              inodesById.put((int) values[2], values[1]);
            });
    registrations
        .inherited()
        .forEach(
            (backing, isRetired) -> {
              Long inode = inodesById.remove(backing.id());
              if (inode == null) {
                registrations.end(backing);
              } else {
                Node node = requireNonNull(nodes.get(inode));
                setBacking(node, backing);
                node.isRetired = isRetired;
              }
            });
    registrations.cleanSoon();
  }

  /** Decides, at INIT, whether the mount will use passthrough. That cannot change later. */
  public boolean negotiate(boolean isOffered) {
    header.setPassthrough(
        !isOffered
            ? StateFile.PassthroughAgreement.NOT_OFFERED
            : obstacle() == PassthroughState.ON
                ? StateFile.PassthroughAgreement.AGREED
                : StateFile.PassthroughAgreement.NOT_ASKED);
    return isAgreed();
  }

  /** Returns whether the kernel accepts backing files on this mount. */
  public boolean isAgreed() {
    return header.passthrough() == StateFile.PassthroughAgreement.AGREED;
  }

  private PassthroughState obstacle() {
    if (wanted != PassthroughState.ON) {
      return wanted;
    } else if (!kernel.isPermitted()) {
      return PassthroughState.PRIVILEGE;
    }
    return fileSystem.residents().isEnabled() ? PassthroughState.ON : PassthroughState.DISK;
  }

  private PassthroughState state() {
    if (wanted == PassthroughState.ON
        && header.passthrough() == StateFile.PassthroughAgreement.NOT_OFFERED) {
      return PassthroughState.KERNEL;
    } else if (obstacle() != PassthroughState.ON) {
      return obstacle();
    } else if (!isAgreed()) {
      return PassthroughState.REMOUNT;
    }
    return registrations.isFailing() ? PassthroughState.REFUSED : PassthroughState.ON;
  }

  /**
   * Adds a handle of the file, and returns its backing id or {@link #NONE}. It fails with ESTALE if
   * the file's other handles use a copy that this one must not. {@link #release} must follow.
   */
  public int open(long handle, Attributes file) {
    if (!isAgreed()) {
      return NONE;
    }

    try (ResidentFile resident =
        wanted == PassthroughState.ON ? fileSystem.openResident(file).orElse(null) : null) {
      ResidentFile.Id usable = resident == null ? null : resident.id();

      // Registering can take a round trip to the FD store, so it is not done under the monitor.
      OptionalInt joined = tryAdd(handle, file.inode(), usable, resident != null);
      if (joined.isPresent()) {
        return joined.getAsInt();
      }
      return add(
          handle, file.inode(), usable, registrations.register(requireNonNull(resident), file));
    }
  }

  /** Returns empty if the file has no handles, and should be registered first. */
  private synchronized OptionalInt tryAdd(
      long handle, long inode, ResidentFile.@Nullable Id usable, boolean isResident) {
    return isResident && !nodes.containsKey(inode)
        ? OptionalInt.empty()
        : OptionalInt.of(add(handle, inode, usable, null));
  }

  /**
   * Adds a handle in the mode of the file's other handles, or with the new backing file if there
   * are none.
   */
  private synchronized int add(
      long handle, long inode, ResidentFile.@Nullable Id usable, @Nullable Backing registered) {
    Node node = nodes.get(inode);
    if (node != null && registered != null) {
      registrations.end(registered); // Another open was quicker.
    }
    Backing backing = node == null ? registered : node.backing;
    if (node != null && backing != null && (node.isRetired || !backing.file().equals(usable))) {
      node.isRetired = true;
      registrations.retire(backing);
      throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " has an outdated copy");
    }

    int id = backing == null ? NONE : backing.id();
    OptionalInt row = rows.add(handle, inode, id);
    if (row.isEmpty()) {
      if (node == null && registered != null) {
        registrations.end(registered);
      }
      throw new LarderException(Reason.TOO_MANY_OPEN, "the mount has too many open files");
    } else if (node == null) {
      node = new Node();
      nodes.put(inode, node);
      if (registered != null) {
        setBacking(node, registered);
      }
    }
    node.handles++;
    handles.put(handle, new Handle(inode, row.getAsInt()));
    opens.increment(backing == null ? 0 : 1);
    return id;
  }

  private void setBacking(Node node, Backing backing) {
    node.backing = backing;
    held.add(backing.file());
    countBacked(1);
  }

  @SuppressWarnings("NonAtomicVolatileUpdate") // The caller holds the monitor.
  private void countBacked(int change) {
    backedFiles += change;
  }

  /** Removes a handle, if it is known. The kernel has stopped counting it before it says so. */
  public void release(long handle) {
    if (isAgreed()) {
      remove(handle);
    }
  }

  private synchronized void remove(long handle) {
    Handle known = handles.remove(handle);
    if (known == null) {
      return;
    }
    rows.remove(known.row());
    Node node = requireNonNull(nodes.get(known.inode()));
    if (--node.handles == 0) {
      nodes.remove(known.inode());
      if (node.backing != null) {
        held.remove(node.backing.file());
        registrations.end(node.backing);
        countBacked(-1);
      }
    }
  }

  /** Returns the copy that the file's handles read, if new opens must not use it. */
  private @Nullable Backing outdatedCopyOf(Attributes file) {
    if (backedFiles == 0) {
      return null;
    }
    synchronized (this) {
      Node node = nodes.get(file.inode());
      Backing backing = node == null ? null : node.backing;
      boolean isOutdated =
          node != null
              && backing != null
              && (node.isRetired
                  || backing.file().lengthBytes() != file.lengthBytes()
                  || !backing.modified().equals(file.modified()));
      return isOutdated ? backing : null;
    }
  }

  /** Returns the attributes for a look-up, with the alias's node id if the file needs one now. */
  public Attributes found(Attributes file) {
    return outdatedCopyOf(file) == null ? file : NodeIds.aliased(file);
  }

  /**
   * Returns the attributes that the handles of an outdated copy must see, or empty if there is
   * none. A program that took the new length for its own would map bytes that its copy does not
   * have.
   */
  public Optional<Attributes> asOpened(Attributes file) {
    return Optional.ofNullable(outdatedCopyOf(file))
        .map(copy -> file.withContents(copy.file().lengthBytes(), copy.modified()));
  }
}
