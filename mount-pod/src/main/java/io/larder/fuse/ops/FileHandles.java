package io.larder.fuse.ops;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.fuse.claims.Opener;
import io.larder.fuse.invalidation.KernelCache;
import io.larder.fuse.invalidation.KernelLength;
import io.larder.fuse.invalidation.KernelLengths;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Opcode;
import io.larder.fuse.recovery.SharedState;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.FileSystem;
import io.larder.vfs.OpenFile;
import io.larder.vfs.model.Attributes;
import java.util.Objects;
import java.util.OptionalInt;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * The open regular files. Each has a row in shared memory, so that the next server knows from its
 * start which files must outlive their last link, and which handles must report lost writes.
 */
public final class FileHandles {
  public static final int ROW_LONGS = 3;

  /** A flag in a row's third number, whose other bits are ignored. */
  private static final int WRITES = 1;

  /**
   * One open file.
   *
   * @param dropsPagesOf the file as it was opened, if the reply asked the kernel to drop its pages
   * @param opener null if the mount has no claims, or an earlier server opened the file
   */
  record Handle(
      OpenFile file,
      boolean writes,
      int row,
      AtomicReference<@Nullable Attributes> dropsPagesOf,
      @Nullable Opener opener) {

    Handle(OpenFile file, boolean writes, int row) {
      this(file, writes, row, new AtomicReference<>(), null);
    }

    /**
     * Records that the old pages are gone. The kernel drops them after the reply to OPEN, so any
     * request with the handle proves it.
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
    handles.put(number, new Handle(fileSystem.attach(inode, writes), writes, row));
  }

  /**
   * Takes ownership of the file. If it {@code writes}, the caller has acquired its {@link
   * KernelLength}, which is released with the handle.
   */
  void add(
      long number,
      OpenFile file,
      boolean writes,
      @Nullable Attributes dropsPagesOf,
      @Nullable Opener opener) {
    OptionalInt row = rows.add(number, file.inode(), writes ? WRITES : 0);
    if (row.isEmpty()) {
      close(new Handle(file, writes, -1));
      throw new LarderException(Reason.TOO_MANY_OPEN, "the mount has too many open files");
    }
    handles.put(
        number,
        new Handle(file, writes, row.getAsInt(), new AtomicReference<>(dropsPagesOf), opener));
  }

  /**
   * An unknown handle is opened for reading, as some earlier servers kept no rows for read-only
   * mounts.
   */
  Handle get(long number, long inode) {
    Handle known = handles.find(number);
    return known != null
        ? known
        : handles.get(number, () -> new Handle(fileSystem.attach(inode, false), false, -1));
  }

  /**
   * Opens a request's file for writing, unless the last server did. The handle has the request's
   * number, and the caller must {@link #release} it.
   */
  OpenFile openFor(FuseRequest request) {
    if (handles.find(request.unique()) == null) {
      OpenFile file = fileSystem.open(request.inode(), /* forWriting= */ true).file();
      lengths.acquire(file.inode(), null, 0);
      add(request.unique(), file, /* writes= */ true, null, null);
    }
    return get(request.unique(), request.inode()).file();
  }

  /** Fails if the handle is of a file whose locks were lost. */
  void requireLocks(long number) {
    Handle handle = handles.find(number);
    if (handle != null) {
      handle.file().requireLocks();
    }
  }

  public boolean writes(long number) {
    Handle handle = handles.find(number);
    return handle != null && handle.writes();
  }

  /** Returns the opener of the request's handle, if it has one. */
  public @Nullable Opener openerOf(FuseRequest request) {
    Handle handle =
        switch (request.opcode()) {
          case Opcode.READ, Opcode.WRITE, Opcode.FLUSH, Opcode.FSYNC, Opcode.FALLOCATE ->
              handles.find(request.handle());
          default -> null;
        };
    return handle == null ? null : handle.opener();
  }

  /** Returns the opener of one of the handles that write to the file. It searches all handles. */
  public @Nullable Opener writerOf(long inode) {
    return handles
        .all()
        .filter(handle -> handle.writes() && handle.file().inode() == inode)
        .map(Handle::opener)
        .filter(Objects::nonNull)
        .findAny()
        .orElse(null);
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
