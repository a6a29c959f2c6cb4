package io.larder.backend.volume.dump;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.block.Encryption;
import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.io.BufferedInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.channels.Pipe;
import java.nio.file.Files;
import java.util.List;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * A dump or a backup, which may be encrypted. It can be read as often as its source can be opened.
 */
final class DumpFile implements AutoCloseable {
  private final Environment env;
  private final Supplier<InputStream> source;
  private final Supplier<List<Encryption>> ciphers;
  private @Nullable FileChannel encrypted;
  private @Nullable Encryption cipher;

  /**
   * {@code ciphers} is asked only if the dump is encrypted, and gives those that may decrypt it.
   */
  DumpFile(Environment env, Supplier<InputStream> source, Supplier<List<Encryption>> ciphers) {
    this.env = env;
    this.source = source;
    this.ciphers = ciphers;
  }

  /** Returns the decrypted dump. The caller closes the stream before it opens another. */
  InputStream open() throws IOException {
    if (cipher == null) {
      InputStream in = new BufferedInputStream(source.get());
      in.mark(3);
      byte[] start = in.readNBytes(3);
      in.reset();
      if (!Encryption.looksEncrypted(start)) {
        return in;
      }
      // Authenticate the whole backup before using any of it. The temporary copy stays encrypted.
      List<Encryption> candidates = ciphers.get();
      encrypted = FileIo.openTemporary(Files.createTempFile("larder-backup-", ""));
      in.transferTo(Channels.newOutputStream(encrypted));
      cipher = cipherOf(encrypted, candidates);
    }
    return decrypt(requireNonNull(encrypted), cipher);
  }

  void read(DumpVisitor visitor) {
    try (InputStream in = open()) {
      DumpReader.read(in, visitor);
    } catch (IOException e) {
      throw LarderException.system("read the backup", e);
    }
  }

  private static Encryption cipherOf(FileChannel file, List<Encryption> candidates)
      throws IOException {
    for (Encryption candidate : candidates) {
      if (candidate.openTo(
          Channels.newInputStream(file.position(0)), OutputStream.nullOutputStream())) {
        return candidate;
      }
    }
    throw LarderException.invalid("the backup is damaged, or was encrypted with another key");
  }

  private InputStream decrypt(FileChannel file, Encryption with) throws IOException {
    Pipe pipe = Pipe.open();
    env.start(
        "decrypt",
        () -> {
          try (OutputStream plain = Channels.newOutputStream(pipe.sink())) {
            var _ = with.openTo(Channels.newInputStream(file.position(0)), plain);
          } catch (IOException _) {
            // Either the reader has already failed, or it will report that the dump is cut short.
          }
        });
    return Channels.newInputStream(pipe.source());
  }

  @Override
  public void close() {
    try {
      if (encrypted != null) {
        encrypted.close();
      }
    } catch (IOException e) {
      throw LarderException.system("remove the copy of a backup", e);
    }
  }
}
