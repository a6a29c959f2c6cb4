package io.larder.backend.volume.seal;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.erofs.Erofs;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import io.larder.sealed.ImageManifest;
import io.larder.sealed.ImageValidator;
import io.larder.sealed.Piece;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.SortedSet;
import java.util.TreeSet;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import java.util.stream.Stream;

/** Validates an image's metadata, and compares every piece of every file with its hash. */
public final class ImageVerifier {
  private static final int THREADS = 16;
  private static final int WINDOW_BYTES = 2 * Piece.MAX_BYTES;
  private static final int MAX_LISTED = 100;

  /**
   * What a verification has found.
   *
   * @param damagedFiles the paths of the first files that have wrong or missing bytes
   */
  public record Report(ImageManifest manifest, long damagedPieces, List<String> damagedFiles) {}

  private record Expected(Supplier<String> path, Piece piece) {
    long end() {
      return piece.address() + piece.lengthBytes();
    }
  }

  private final Environment env;
  private final StoredImage image;
  private final LongConsumer progress;
  private final SortedSet<String> damagedFiles = new TreeSet<>();
  private long damagedPieces;

  ImageVerifier(Environment env, StoredImage image, LongConsumer progress) {
    this.env = env;
    this.image = image;
    this.progress = progress;
  }

  /** Pieces that lie near one another are read together. Tails and bodies each lie in order. */
  Report run() {
    try (var buffers = new BufferPool(env, (long) THREADS * WINDOW_BYTES);
        var pipeline = new Pipeline(env, "verify", THREADS)) {
      var tails = new ArrayList<Expected>();
      var bodies = new ArrayList<Expected>();
      Consumer<List<Expected>> flush =
          window -> {
            List<Expected> full = List.copyOf(window);
            window.clear();
            pipeline.submit(() -> check(full, buffers));
          };
      ImageManifest manifest =
          ImageValidator.validate(
              image.openTree(),
              (path, piece) -> {
                var next = new Expected(path, piece);
                List<Expected> window = piece.address() % Erofs.BLOCK_BYTES == 0 ? bodies : tails;
                if (!window.isEmpty() && !isNear(window.getFirst(), window.getLast(), next)) {
                  flush.accept(window);
                }
                window.add(next);
              });
      Stream.of(tails, bodies).filter(window -> !window.isEmpty()).forEach(flush);
      pipeline.drain();
      return report(manifest);
    }
  }

  private static boolean isNear(Expected first, Expected last, Expected next) {
    return next.piece().address() >= last.end()
        && next.end() - first.piece().address() <= WINDOW_BYTES;
  }

  private void check(List<Expected> window, BufferPool buffers) {
    long start = window.getFirst().piece().address();
    try (Buffer buffer = buffers.acquire(WINDOW_BYTES, Duration.ZERO)) {
      boolean isRead = tryRead(start, buffer.bytes().asSlice(0, window.getLast().end() - start));
      for (Expected expected : window) {
        Piece piece = expected.piece();
        MemorySegment bytes = buffer.bytes().asSlice(piece.address() - start, piece.lengthBytes());
        if (!(isRead || tryRead(piece.address(), bytes))
            || !Arrays.equals(Piece.hashOf(bytes), piece.sha256())) {
          recordDamage(expected.path().get());
        }
        progress.accept(piece.lengthBytes());
      }
    }
  }

  private boolean tryRead(long address, MemorySegment into) {
    try {
      image.read(address, into);
      return true;
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING && e.reason() != Reason.CORRUPT) {
        throw e;
      }
      return false;
    }
  }

  private synchronized void recordDamage(String path) {
    damagedPieces++;
    damagedFiles.add(path);
    if (damagedFiles.size() > MAX_LISTED) {
      damagedFiles.removeLast();
    }
  }

  private synchronized Report report(ImageManifest manifest) {
    return new Report(manifest, damagedPieces, List.copyOf(damagedFiles));
  }
}
