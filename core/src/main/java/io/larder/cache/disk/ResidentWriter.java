package io.larder.cache.disk;

import io.larder.cache.Retention;
import io.larder.os.Descriptor;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;

/**
 * Fills or repairs one resident file. While it is open, each of the file's blocks that is offered
 * to the cache is written straight into the file, whoever fetched it.
 *
 * <p>It holds the file's lock, so there is only one writer among all processes. The bytes at each
 * offset of a resident file are fixed when the file is created, so writing is safe even while the
 * kernel reads it.
 */
public final class ResidentWriter implements AutoCloseable {
  private final ResidentStore store;
  private final ResidentLayout layout;
  private final Descriptor locked;
  private final FileChannel data;
  private final FileChannel checksums;
  private final Retention retention;
  private final ReadWriteLock closing = new ReentrantReadWriteLock();
  private volatile boolean isCancelled;

  /** The place in this file for a block that has yet to arrive. */
  final class Slot {
    private final ResidentLayout.Part part;

    private Slot(ResidentLayout.Part part) {
      this.part = part;
    }

    Retention retention() {
      return retention;
    }

    /** Writes the block and creates its link. Returns false if the file takes no more blocks. */
    boolean write(Path link, RevocableBuffer bytes, byte[] table) throws IOException {
      closing.readLock().lock();
      try {
        if (isCancelled) {
          return false;
        }
        long start = part.range().fileOffset();
        bytes.drainTo((at, step) -> writeAt(data, start + at, step.asByteBuffer()));
        writeAt(checksums, part.checksumsOffset(), ByteBuffer.wrap(table));
        layout.linkOf(part).create(link);
        store.remember(part.key().id(), layout.linkOf(part));
        return true;
      } finally {
        closing.readLock().unlock();
      }
    }

    private boolean isOf(ResidentWriter writer) {
      return writer.equals(ResidentWriter.this);
    }
  }

  /** Takes ownership of the descriptor once it has returned. */
  ResidentWriter(ResidentStore store, ResidentLayout layout, Descriptor locked, Retention retention)
      throws IOException {
    this.store = store;
    this.layout = layout;
    this.locked = locked;
    this.retention = retention;
    if (locked.status().lengthBytes() != layout.file().lengthBytes()) {
      try (var file = new RandomAccessFile(locked.path().toFile(), "rw")) {
        file.setLength(layout.file().lengthBytes());
      }
    }
    this.checksums =
        FileChannel.open(
            store.checksumsOf(inode()), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
    try {
      this.data = FileChannel.open(locked.path(), StandardOpenOption.WRITE);
    } catch (IOException e) {
      checksums.close();
      throw e;
    }
    layout.parts().forEach(part -> store.slots.put(part.key().id(), new Slot(part)));
  }

  private static void writeAt(FileChannel file, long position, ByteBuffer bytes)
      throws IOException {
    while (bytes.hasRemaining()) {
      file.write(bytes, position + bytes.position());
    }
  }

  public ResidentLayout layout() {
    return layout;
  }

  private long inode() {
    return layout.file().inode();
  }

  /** Returns whether the part has been written. */
  public boolean has(ResidentLayout.Part part) throws IOException {
    return store.isLinked(layout, part);
  }

  /** Returns whether the file has been evicted since this writer opened it. */
  public boolean isCancelled() {
    return isCancelled;
  }

  void cancel() {
    isCancelled = true;
  }

  /** Returns whether the file has a stamp that holds. */
  public boolean isStamped() throws IOException {
    return store.checkedContentOf(inode(), locked.status()).isPresent();
  }

  /** Syncs the file and reads it back. If it passes, it is stamped, and the kernel may have it. */
  public ResidentCheck finish() throws IOException {
    data.force(true);
    checksums.force(true);
    ResidentCheck check = ResidentCheck.run(layout, locked, store.checksumsOf(inode()), () -> {});
    if (check.hasPassed() && check.status().links() > 0 && !isCancelled) {
      store.stamp(inode(), ResidentStamp.of(layout.file().content(), check.status()));
    }
    return check;
  }

  @Override
  public void close() throws IOException {
    closing.writeLock().lock();
    try (locked;
        data;
        checksums) {
      cancel();
      for (ResidentLayout.Part part : layout.parts()) {
        store.slots.computeIfPresent(part.key().id(), (_, slot) -> slot.isOf(this) ? null : slot);
      }
      store.writers.remove(inode(), this);
    } finally {
      closing.writeLock().unlock();
    }
  }
}
