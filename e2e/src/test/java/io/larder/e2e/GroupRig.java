package io.larder.e2e;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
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

/** A volume of equal files, and the processes of a cache group over it. */
public final class GroupRig implements AutoCloseable {
  private final TestVolume volume = Larder.format();
  private final int fileBytes;
  private final long[] checksums;
  private final Deque<Runnable> closers = new ConcurrentLinkedDeque<>();

  public GroupRig(int files, int fileBytes) {
    this.fileBytes = fileBytes;
    this.checksums = new long[files];
    try (Mount writer = Larder.mount(volume)) {
      Larder.atOnce(
          List.of(0, 1, 2, 3),
          first -> {
            for (int file = first; file < files; file += 4) {
              byte[] bytes = SeededBytes.bytes(file, fileBytes);
              DataSet.put(writer.resolve("f" + file), 0, bytes);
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

  /** Its own cache is too small to matter. */
  public Mount client(Object... flags) {
    Mount client = Larder.client(volume, "--cache-size=1", "--read-only", flags);
    closers.push(client::close);
    return client;
  }

  public void warm() {
    Larder.warmGroup(volume, "/").output();
  }

  /** Reads past the page cache, and throws unless the bytes are right. */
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

  /** What each member reports, by its name. */
  public Map<String, JsonObject> reports() {
    return JsonParser.parseString(Larder.command("status", "--json", volume.metaUrl()).output())
        .getAsJsonObject()
        .getAsJsonArray("groups")
        .get(0)
        .getAsJsonObject()
        .getAsJsonArray("members")
        .asList()
        .stream()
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
