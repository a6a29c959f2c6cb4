package io.larder.e2e.support;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Mount;
import io.larder.testkit.PageCache;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.zip.CRC32C;

/**
 * A volume of equally large files, and the members and clients of a cache group on it. Closing the
 * fixture ends their processes.
 */
public final class GroupFixture implements AutoCloseable {
  private final TestVolume volume = Larder.format();
  private final int fileBytes;
  private final long[] checksums;
  private final Deque<Runnable> closers = new ConcurrentLinkedDeque<>();

  public GroupFixture(int files, int fileBytes) {
    this.fileBytes = fileBytes;
    this.checksums = new long[files];
    try (Mount writer = Larder.mount(volume)) {
      Larder.inParallel(
          List.of(0, 1, 2, 3),
          first -> {
            for (int file = first; file < files; file += 4) {
              byte[] bytes = SeededBytes.bytes(file, fileBytes);
              DataSet.writeAt(writer.resolve("f" + file), 0, bytes);
              checksums[file] = checksumOf(ByteBuffer.wrap(bytes));
            }
            return first;
          });
    }
  }

  private static long checksumOf(ByteBuffer bytes) {
    var crc = new CRC32C();
    crc.update(bytes);
    return crc.getValue();
  }

  public TestVolume volume() {
    return volume;
  }

  public int files() {
    return checksums.length;
  }

  public int fileBytes() {
    return fileBytes;
  }

  public long bytes() {
    return (long) files() * fileBytes;
  }

  public Daemon member(String name, Object... flags) {
    Daemon member = Larder.cacheServer(volume, "--group-member=" + name, flags);
    closers.push(member::kill);
    return member;
  }

  /**
   * Mounts the volume read-only as a client of the group. The mount's local cache is too small to
   * affect a test.
   */
  public Mount client(Object... flags) {
    Mount client = Larder.groupClient(volume, "--cache-size=1", "--read-only", flags);
    closers.push(client::close);
    return client;
  }

  public void warm() {
    Larder.warmGroup(volume, "/").output();
  }

  /** Reads a file, bypassing the page cache, and throws if its bytes are wrong. */
  public void read(Mount client, int file) {
    try {
      PageCache.drop(client.resolve("f" + file));
      if (checksumOf(ByteBuffer.wrap(Files.readAllBytes(client.resolve("f" + file))))
          != checksums[file]) {
        throw new AssertionError("f" + file + " has wrong bytes");
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public int readAll(Mount client) {
    IntStream.range(0, files()).forEach(file -> read(client, file));
    return files();
  }

  public String status() {
    return Larder.command("status", volume.metaUrl()).output();
  }

  /** Returns each member's report, by the member's name. */
  public Map<String, JsonObject> reports() {
    return Larder.groupMembers(volume).asList().stream()
        .map(JsonElement::getAsJsonObject)
        .collect(
            Collectors.toMap(
                member -> member.getAsJsonObject("member").get("id").getAsString(),
                member -> member.getAsJsonObject("report")));
  }

  public Command drain(String member, String... flags) {
    return Larder.command(
        "drain", "--cache-group=gpu", "--member=" + member, flags, volume.metaUrl());
  }

  @Override
  public void close() {
    while (!closers.isEmpty()) {
      closers.pop().run();
    }
  }
}
