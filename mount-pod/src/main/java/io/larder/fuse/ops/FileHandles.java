package io.larder.fuse.ops;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.KernelLength;
import io.larder.fuse.invalidation.KernelLengths;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.recovery.SharedState;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.FileSystem;
import io.larder.vfs.OpenFile;
import io.larder.vfs.model.Attributes;
import java.util.OptionalInt;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * The open regular files. Each is noted in shared memory, so that a successor knows from its start
 * which files must outlast their last link, and whom to tell of writes that were lost.
 */
public final class FileHandles {
  public static final int ROW_LONGS = 3;

  /** In a row's third number. Its other bits mean nothing. */
  private static final int WRITES = 1;

  /**
   * {@code dropsPagesOf}: the file as it was opened, if the kernel was told to drop its pages then.
   */
  record Handle(
      OpenFile file, boolean writes, int row, AtomicReference<@Nullable Attributes> dropsPagesOf) {
    /**
     * The kernel drops the pages after our answer to OPEN. A request with the handle shows that it
     * has.
     */
    void confirmOpen(KernelCache kernel) {
      Attributes opened = dropsPagesOf.getAndSet(null);
      if (opened != null) {
        kernel.pagesDropped(opened);
      }
    }
  }

  private final FileSystem fileSystem;
  private final SharedTable rows;
  private final KernelLengths lengths;
  private final Handles<Handle> handles;

  public FileHandles(FileSystem fileSystem, SharedState state, KernelLengths lengths) {
    this.lengths = lengths;
    this.fileSystem = fileSystem;
    this.rows = state.handles();
    this.handles = new Handles<>(this::close);
    rows.rows()
        .forEach((row, values) -> inherit(row, values[0], values[1], (values[2] & WRITES) != 0));
  }

  private void inherit(int row, long number, long inode, boolean writes) {
    if (writes) {
      lengths.acquire(inode, null, 0);
    }
    handles.put(
        number, new Handle(fileSystem.attach(inode, writes), writes, row, new AtomicReference<>()));
  }

  /** Takes the file, and if it {@code writes}, the caller's hold on its {@link KernelLength}. */
  void add(long number, OpenFile file, boolean writes, @Nullable Attributes dropsPagesOf) {
    OptionalInt row = rows.add(number, file.inode(), writes ? WRITES : 0);
    if (row.isEmpty()) {
      close(new Handle(file, writes, -1, new AtomicReference<>()));
      throw new LarderException(Reason.TOO_MANY_OPEN, "the mount has too many open files");
    }
    handles.put(
        number, new Handle(file, writes, row.getAsInt(), new AtomicReference<>(dropsPagesOf)));
  }

  /** A server that could only read did not note its handles. */
  Handle get(long number, long inode) {
    return handles.get(
        number,
        () -> new Handle(fileSystem.attach(inode, false), false, -1, new AtomicReference<>()));
  }

  /** Fails if this is a file's handle whose locks are gone. */
  void requireLocks(long number) {
    handles.find(number).ifPresent(handle -> handle.file().requireLocks());
  }

  public boolean writes(long number) {
    return handles.find(number).filter(Handle::writes).isPresent();
  }

  Handle of(FuseRequest request) {
    return get(request.handle(), request.inode());
  }

  void release(long number) {
    handles.release(number);
  }

  private void close(Handle handle) {
    try {
      handle.file().close();
    } finally {
      if (handle.writes()) {
        lengths.release(handle.file().inode());
      }
      if (handle.row() >= 0) {
        rows.remove(handle.row());
      }
    }
  }
}
