package io.larder.objectstore.file;

import io.larder.base.FileIo;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.ObjectStore;
import java.io.IOException;
import java.io.InputStream;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileVisitResult;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.SimpleFileVisitor;
import java.nio.file.attribute.BasicFileAttributes;
import java.util.Optional;
import java.util.function.Predicate;

/** An object store that keeps each object as a file under a directory. */
public final class DirectoryStore implements ObjectStore {
  private final Path root;

  /**
   * A directory that must already exist. If it is missing, a disk is probably not mounted, so
   * nothing is created in its place.
   */
  private final Path anchor;

  /**
   * @param anchor the directory itself or one of its ancestors, which writes never create
   */
  public DirectoryStore(String directory, String anchor) {
    this.anchor = Path.of(anchor);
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
  public void put(String key, MemorySegment content) {
    Path path = root.resolve(key);
    Path temporary = path.resolveSibling(".larder." + Hashing.randomHex(8));
    try {
      if (!Files.isDirectory(anchor)) {
        throw new NoSuchFileException(root.toString());
      }
      FileIo.writeDurably(path, temporary, content);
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
  public void list(String directory, Predicate<ObjectInfo> visitor) {
    try {
      Files.walkFileTree(
          root.resolve(directory),
          new SimpleFileVisitor<>() {
            @Override
            public FileVisitResult visitFile(Path file, BasicFileAttributes about) {
              return visitor.test(
                      new ObjectInfo(
                          root.relativize(file).toString(),
                          about.size(),
                          about.lastModifiedTime().toInstant()))
                  ? FileVisitResult.CONTINUE
                  : FileVisitResult.TERMINATE;
            }

            @Override
            public FileVisitResult visitFileFailed(Path file, IOException cause)
                throws IOException {
              if (cause instanceof NoSuchFileException && Files.isDirectory(anchor)) {
                return FileVisitResult.CONTINUE;
              }
              throw cause;
            }
          });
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
  public Optional<byte[]> probe(String key) {
    try (InputStream in = Files.newInputStream(root.resolve(key))) {
      return Optional.of(in.readNBytes(MAX_PROBE_BYTES));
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
      return Files.isDirectory(anchor)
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
