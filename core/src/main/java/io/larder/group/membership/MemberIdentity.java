package io.larder.group.membership;

import static java.nio.charset.StandardCharsets.US_ASCII;

import io.larder.base.FileIo;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;

/**
 * A member's id, stored in a file next to its cached blocks, so that the member owns the same
 * blocks after a restart at any address. The file is locked while the member runs, so that members
 * that share a cache directory each get a different id.
 */
public final class MemberIdentity implements AutoCloseable {
  private static final int MAX_MEMBERS_PER_DIRECTORY = 256;

  private final String id;
  private final FileChannel file;

  private MemberIdentity(String id, FileChannel file) {
    this.id = id;
    this.file = file;
  }

  /**
   * Locks the first id file that is free, and creates it if necessary. A disk that already has id
   * files is preferred, so that reordering the disks does not change the id.
   */
  public static MemberIdentity claim(List<Path> volumeDirectories, String group) {
    Path volumeDirectory =
        volumeDirectories.stream()
            .sorted()
            .filter(directory -> Files.exists(directory.resolve("members/" + group + ".0")))
            .findFirst()
            .orElse(volumeDirectories.getFirst());
    try {
      Path directory = Files.createDirectories(volumeDirectory.resolve("members"));
      for (int index = 0; index < MAX_MEMBERS_PER_DIRECTORY; index++) {
        var file =
            FileChannel.open(
                directory.resolve(group + "." + index),
                StandardOpenOption.CREATE,
                StandardOpenOption.READ,
                StandardOpenOption.WRITE);
        if (file.tryLock() != null) {
          return new MemberIdentity(readOrCreate(file), file);
        }
        file.close();
      }
      throw new IOException(MAX_MEMBERS_PER_DIRECTORY + " members use it already");
    } catch (IOException e) {
      throw LarderException.system("keep a member's identity in " + volumeDirectory, e);
    }
  }

  private static String readOrCreate(FileChannel file) throws IOException {
    ByteBuffer stored = ByteBuffer.allocate(16);
    String id = FileIo.readFully(file, 0, stored) ? new String(stored.array(), US_ASCII) : "";
    if (!id.matches("[0-9a-f]{16}")) {
      id = Hashing.randomHex(8);
      FileIo.writeFully(file.truncate(0), US_ASCII.encode(id + "\n"));
      file.force(false);
    }
    return id;
  }

  public String id() {
    return id;
  }

  @Override
  public void close() {
    try {
      file.close();
    } catch (IOException e) {
      throw LarderException.system("release a member's identity", e);
    }
  }
}
