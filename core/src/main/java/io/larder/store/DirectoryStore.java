package io.larder.store;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.FileIo;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.Optional;
import java.util.stream.Stream;

/** Objects as files under a directory. */
final class DirectoryStore implements ObjectStore {
  private final Path root;

  DirectoryStore(String directory) {
    root = Path.of(directory);
    if (!root.isAbsolute()) {
      throw LarderException.invalid(
          "the bucket of a directory store must be an absolute path, not '" + directory + "'");
    }
  }

  @Override
  public int get(String key, MemorySegment into) {
    try (var file = FileChannel.open(root.resolve(key))) {
      if (file.size() > into.byteSize()) {
        throw wrongLength(key);
      }
      fill(key, file, 0, into.asSlice(0, file.size()));
      return (int) file.size();
    } catch (IOException e) {
      throw failure(key, e);
    }
  }

  @Override
  public void getRange(String key, long offset, MemorySegment into) {
    try (var file = FileChannel.open(root.resolve(key))) {
      fill(key, file, offset, into);
    } catch (IOException e) {
      throw failure(key, e);
    }
  }

  private void fill(String key, FileChannel file, long offset, MemorySegment into)
      throws IOException {
    if (!FileIo.readFully(file, offset, into.asByteBuffer())) {
      throw wrongLength(key);
    }
  }

  @Override
  public void put(String key, byte[] content) {
    Path path = root.resolve(key);
    try {
      Files.createDirectories(path.getParent());
      Path temporary = path.resolveSibling(".larder." + Hashing.randomHex(8));
      Files.write(temporary, content, StandardOpenOption.CREATE_NEW, StandardOpenOption.SYNC);
      Files.move(temporary, path, StandardCopyOption.ATOMIC_MOVE);
    } catch (IOException e) {
      throw failure(key, e);
    }
  }

  @Override
  public void delete(String key) {
    try {
      Files.deleteIfExists(root.resolve(key));
    } catch (IOException e) {
      throw failure(key, e);
    }
  }

  @Override
  public boolean hasObjectsUnder(String directory) {
    try (Stream<Path> paths = Files.walk(root.resolve(directory))) {
      return paths.anyMatch(Files::isRegularFile);
    } catch (NoSuchFileException e) {
      return false;
    } catch (IOException e) {
      throw failure(directory, e);
    }
  }

  @Override
  public void createBucket() {
    try {
      Files.createDirectories(root);
    } catch (IOException e) {
      throw LarderException.system("make " + this, e);
    }
  }

  @Override
  public Optional<String> probe(String key) {
    try {
      return Optional.of(new String(Files.readAllBytes(root.resolve(key)), UTF_8));
    } catch (IOException e) {
      LarderException failure = failure(key, e);
      if (failure.reason() == Reason.OBJECT_MISSING) {
        return Optional.empty();
      }
      throw failure;
    }
  }

  private LarderException wrongLength(String key) {
    return new LarderException(
        Reason.CORRUPT, "the object " + key + " in " + this + " has the wrong length");
  }

  private LarderException failure(String key, IOException cause) {
    if (cause instanceof NoSuchFileException) {
      return Files.isDirectory(root)
          ? new LarderException(Reason.OBJECT_MISSING, this + " has no object " + key)
          : new LarderException(Reason.BUCKET_MISSING, this + " does not exist");
    }
    Reason reason =
        cause instanceof AccessDeniedException ? Reason.STORE_DENIED : Reason.STORE_UNAVAILABLE;
    return new LarderException(
        reason, "cannot use " + this + ": " + LarderException.describe(cause), cause);
  }

  @Override
  public void close() {}

  @Override
  public String toString() {
    return "the directory " + root;
  }
}
