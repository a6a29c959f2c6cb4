package io.larder.backend.volume.block;

import com.github.luben.zstd.Zstd;
import com.github.luben.zstd.ZstdException;
import java.nio.ByteBuffer;
import java.util.Locale;
import java.util.Optional;
import net.jpountz.lz4.LZ4Exception;
import net.jpountz.lz4.LZ4Factory;

/** How a volume's blocks are compressed: a raw LZ4 block, or a Zstandard frame. */
enum Compression {
  LZ4 {
    @Override
    int compress(ByteBuffer plain, ByteBuffer stored) {
      return LZ4Factory.fastestInstance()
          .fastCompressor()
          .compress(plain, 0, plain.capacity(), stored, 0, stored.capacity());
    }

    @Override
    long decompress(ByteBuffer stored, ByteBuffer plain) {
      try {
        return LZ4Factory.fastestInstance()
            .safeDecompressor()
            .decompress(stored, 0, stored.capacity(), plain, 0, plain.capacity());
      } catch (LZ4Exception e) {
        return -1;
      }
    }
  },
  ZSTD {
    @Override
    int compress(ByteBuffer plain, ByteBuffer stored) {
      return Zstd.compress(stored, plain, 1);
    }

    @Override
    long decompress(ByteBuffer stored, ByteBuffer plain) {
      try {
        return Zstd.decompress(plain, stored);
      } catch (ZstdException e) {
        return -1;
      }
    }
  };

  static Optional<Compression> named(String name) {
    return name.equals("none")
        ? Optional.empty()
        : Optional.of(valueOf(name.toUpperCase(Locale.ROOT)));
  }

  /**
   * Returns an upper bound on the stored length with either codec, even for incompressible data.
   */
  static int maxStoredBytes(int plainBytes) {
    return plainBytes + plainBytes / 255 + 1024;
  }

  /** Returns the stored length. */
  abstract int compress(ByteBuffer plain, ByteBuffer stored);

  /** Returns the plain length, or -1 if the stored bytes are damaged. */
  abstract long decompress(ByteBuffer stored, ByteBuffer plain);
}
