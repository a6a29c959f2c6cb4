package io.larder.cache.pin;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.FileIo;
import io.larder.cache.BlockClass;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.cache.disk.CacheDirectory;
import io.larder.cache.eviction.BlockIndex;
import java.io.BufferedInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.time.format.DateTimeParseException;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Stores the pins of a cache directory on its disk. Each pin has one file with its deadline, and
 * one append-only list of blocks for each process. So hosts that share the directory never append
 * to the same file.
 */
public final class PinLog {
  private static final Pattern LIST = Pattern.compile("([0-9a-f]{16})\\.[0-9a-f]{16}");
  private static final int RECORD_BYTES = 20;
  private static final Duration ORPHANED_AFTER = Duration.ofMinutes(10);

  private final CacheDirectory directory;
  private final BlockIndex index;
  private final InstantSource clock;
  private final Map<Long, Pin> unsaved = new ConcurrentHashMap<>();

  public PinLog(CacheDirectory directory, BlockIndex index, InstantSource clock) {
    this.directory = directory;
    this.index = index;
    this.clock = clock;
  }

  private Path fileOf(long name, String suffix) {
    return directory.pins().resolve(HexFormat.of().toHexDigits(name) + "." + suffix);
  }

  /**
   * Records that the pin covers a block. Call it before the block's file is created, so that a
   * crash cannot leave the block without its pin.
   */
  public synchronized void add(Pin pin, BlockId id, int sizeBytes) throws IOException {
    if (!Files.exists(fileOf(pin.name(), "until"))) {
      saveDeadline(pin);
    }
    try (var list =
        FileChannel.open(
            fileOf(pin.name(), directory.user()),
            StandardOpenOption.CREATE,
            StandardOpenOption.WRITE)) {
      // Overwrite a partial last record, which a full disk may have left.
      list.position(list.size() - list.size() % RECORD_BYTES);
      FileIo.writeFully(
          list,
          ByteBuffer.allocate(RECORD_BYTES)
              .putLong(id.high())
              .putLong(id.low())
              .putInt(sizeBytes)
              .flip());
    }
  }

  /** Queues a new deadline for {@link #saveMoves}. It never blocks. */
  public void move(Pin pin) {
    unsaved.put(pin.name(), pin);
  }

  /**
   * Saves the queued deadlines of pins that have blocks here. After a failure, those that are not
   * saved stay queued for the next call.
   */
  public synchronized void saveMoves() throws IOException {
    for (Pin pin : List.copyOf(unsaved.values())) {
      if (Files.exists(fileOf(pin.name(), "until"))) {
        saveDeadline(pin);
      }
      index.movePin(pin);
      unsaved.remove(pin.name(), pin);
    }
  }

  private void saveDeadline(Pin pin) throws IOException {
    directory.place(
        fileOf(pin.name(), "until"), temporary -> Files.writeString(temporary, pin.until() + "\n"));
  }

  /** Loads each pin's deadline into the index, and deletes the files of expired pins. */
  public void loadDeadlines() throws IOException {
    for (Path file : CacheDirectory.list(directory.pins())) {
      String name = file.getFileName().toString();
      if (name.matches("[0-9a-f]{16}\\.until")) {
        loadDeadline(HexFormat.fromHexDigitsToLong(name, 0, 16));
      }
    }
  }

  private synchronized Optional<Pin> loadDeadline(long name) throws IOException {
    Pin pin;
    try {
      pin =
          new Pin(
              name,
              Instant.parse(new String(Files.readAllBytes(fileOf(name, "until")), UTF_8).strip()));
    } catch (NoSuchFileException e) {
      return Optional.empty();
    } catch (DateTimeParseException e) {
      // A power cut has left the file empty, so the pin counts as expired.
      pin = new Pin(name, Instant.EPOCH);
    }
    index.movePin(pin);
    if (pin.until().isAfter(clock.instant())) {
      return Optional.of(pin);
    }
    for (Path file : CacheDirectory.list(directory.pins())) {
      if (file.getFileName().toString().startsWith(HexFormat.of().toHexDigits(name))) {
        Files.deleteIfExists(file);
      }
    }
    return Optional.empty();
  }

  /**
   * Loads the pinned blocks into the index. This includes blocks whose files have since been
   * deleted, which the scan then removes.
   */
  public void loadBlocks() throws IOException {
    for (Path file : CacheDirectory.list(directory.pins())) {
      Matcher name = LIST.matcher(file.getFileName().toString());
      if (name.matches()) {
        try {
          Optional<Pin> pin = loadDeadline(HexFormat.fromHexDigitsToLong(name.group(1)));
          if (pin.isPresent()) {
            loadList(file, pin.get());
          } else if (Files.getLastModifiedTime(file)
              .toInstant()
              .plus(ORPHANED_AFTER)
              .isBefore(clock.instant())) {
            Files.delete(file);
          }
        } catch (NoSuchFileException _) {
          // The pin has expired, and its files were deleted.
        }
      }
    }
  }

  private void loadList(Path file, Pin pin) throws IOException {
    try (var list = new DataInputStream(new BufferedInputStream(Files.newInputStream(file)))) {
      for (long left = Files.size(file) / RECORD_BYTES; left > 0; left--) {
        var id = new BlockId(list.readLong(), list.readLong());
        int sizeBytes = list.readInt();
        if (sizeBytes > 0 && sizeBytes <= 2 * BlockKey.MAX_BLOCK_BYTES) {
          index.addExisting(
              new BlockIndex.Entry(
                  id, sizeBytes, BlockClass.PINNED, clock.instant().getEpochSecond(), List.of(pin)),
              false);
        }
      }
    }
  }
}
