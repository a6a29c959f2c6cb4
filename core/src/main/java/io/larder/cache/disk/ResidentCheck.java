package io.larder.cache.disk;

import io.larder.base.FileIo;
import io.larder.cache.BlockFile;
import io.larder.os.Descriptor;
import io.larder.os.Posix;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/**
 * The result of reading a whole resident file and comparing it with its checksums.
 *
 * @param status the file's status before it was read
 * @param isSound false if the file changed meanwhile, has the wrong length, or has bytes in a hole
 */
public record ResidentCheck(
    Descriptor.Status status, boolean isSound, List<ResidentLayout.Part> damaged) {
  private static final int STEP_BYTES = 256 << 10;

  public boolean hasPassed() {
    return isSound && damaged.isEmpty();
  }

  /** Reads the file. {@code pause} runs between the steps. */
  static ResidentCheck run(ResidentLayout layout, Descriptor data, Path checksums, Runnable pause)
      throws IOException {
    Descriptor.Status before = data.status();
    boolean isSound = before.lengthBytes() == layout.file().lengthBytes();
    var damaged = new ArrayList<ResidentLayout.Part>();
    MemorySegment buffer = Posix.mapAnonymous(STEP_BYTES);
    try (var file = FileChannel.open(data.path())) {
      long end = 0;
      for (ResidentLayout.Part part : layout.parts()) {
        pause.run();
        isSound &= isHole(file, end, part.range().fileOffset(), buffer);
        if (!isIntact(part, data.path(), checksums, buffer)) {
          damaged.add(part);
        }
        end = part.range().end();
      }
      isSound &= isHole(file, end, layout.file().lengthBytes(), buffer);
    } finally {
      Posix.unmap(buffer);
    }
    return new ResidentCheck(before, isSound && before.equals(data.status()), damaged);
  }

  private static boolean isIntact(
      ResidentLayout.Part part, Path data, Path checksums, MemorySegment buffer)
      throws IOException {
    int length = part.key().lengthBytes();
    try (BlockFile block =
        BlockFile.within(
            part.key(), data, part.range().fileOffset(), checksums, part.checksumsOffset())) {
      for (int at = 0; at < length; at += STEP_BYTES) {
        block.read(at, buffer.asSlice(0, Math.min(STEP_BYTES, length - at)));
      }
      return true;
    } catch (BlockFile.DamagedException | NoSuchFileException _) {
      return false;
    }
  }

  private static boolean isHole(FileChannel file, long start, long end, MemorySegment buffer)
      throws IOException {
    MemorySegment zeros = MemorySegment.ofArray(new byte[Math.clamp(end - start, 0, STEP_BYTES)]);
    for (long at = start; at < end; at += STEP_BYTES) {
      MemorySegment step = buffer.asSlice(0, Math.min(STEP_BYTES, end - at));
      if (!FileIo.readFully(file, at, step.asByteBuffer())
          || step.mismatch(zeros.asSlice(0, step.byteSize())) >= 0) {
        return false;
      }
    }
    return true;
  }
}
