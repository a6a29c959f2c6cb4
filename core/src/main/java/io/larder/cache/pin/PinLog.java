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
 * A directory's pins, on its disk. Each has a file with its deadline, and for each process a list
 * that only grows, so that hosts that share the directory never write to one file.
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

  /** Call it before the block's file appears, so that no crash leaves the one without the other. */
  public synchronized void add(Pin pin, BlockId id, int sizeBytes) throws IOException {
    if (!Files.exists(fileOf(pin.name(), "until"))) {
      saveDeadline(pin);
    }
    try (var list =
        FileChannel.open(
            fileOf(pin.name(), directory.user()),
            StandardOpenOption.CREATE,
            StandardOpenOption.WRITE)) {
      // Over whatever a full disk has left of the last record.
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

  /** Notes a new deadline for {@link #saveMoves}. It never waits. */
  public void move(Pin pin) {
    unsaved.put(pin.name(), pin);
  }

  /** Changes the deadlines of pins that have blocks here. What fails is kept for the next call. */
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

  /** Tells the index of each pin's deadline, and removes the pins whose time is up. */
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
      pin = new Pin(name, Instant.EPOCH); // A power cut has emptied it.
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

  /** Tells the index of the pinned blocks, also of those whose files may have gone since. */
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
          // Its time was up.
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
          index.adopt(
              new BlockIndex.Listed(
                  id, sizeBytes, BlockClass.PINNED, clock.instant().getEpochSecond(), List.of(pin)),
              false);
        }
      }
    }
  }
}
