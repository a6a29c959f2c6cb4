package io.larder.sealed;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.Version;
import io.larder.cache.resident.FileLayout;
import io.larder.cache.resident.ResidentFile;
import io.larder.cache.resident.ResidentFiles;
import io.larder.erofs.Erofs;
import io.larder.erofs.ErofsReader;
import io.larder.erofs.ImageBytes;
import io.larder.os.Descriptor;
import io.larder.vfs.FileLayouts;
import io.larder.vfs.spi.ChunkLayout;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The copy of an image that the local cache holds whole, which the kernel can mount by itself. The
 * kernel will parse these very bytes, so it is the copy that is validated, and not the volume's
 * file. Only one thread may use this class.
 */
public final class ResidentImage {
  private static final Logger LOG = LoggerFactory.getLogger(ResidentImage.class);
  private static final int PAGE_BYTES = 256 << 10;
  private static final long PAGE_HEAP_BYTES = 16L * PAGE_BYTES;

  /** A copy that was validated while it had this status. The descriptor is borrowed. */
  public record Validated(Descriptor data, Descriptor.Status status) {}

  private final ImageFile file;
  private final ResidentFiles residents;

  /** The copies that the kernel may have mounted, which the cache must go on counting. */
  private final Set<ResidentFile.Id> held = new HashSet<>();

  private @Nullable Validated validated;
  private Descriptor.@Nullable Status refused;

  ResidentImage(ImageFile file, ResidentFiles residents) {
    this.file = file;
    this.residents = residents;
  }

  /** Returns the copy if the image is resident and valid. It stays open until the next call. */
  public Optional<Validated> find() {
    try {
      if (validated == null || !validated.data().status().equals(validated.status())) {
        forget();
        open().ifPresent(this::accept);
      }
    } catch (IOException | LarderException e) {
      LOG.debug("cannot look for a resident image: {}", LarderException.describe(e));
      forget();
    }
    return Optional.ofNullable(validated);
  }

  private Optional<ResidentFile> open() {
    return residents.isEnabled()
        ? residents.open(file.attributes().inode(), this::isCurrent)
        : Optional.empty();
  }

  private boolean isCurrent(FileLayout.Content content) {
    ChunkLayout first = file.chunk(0);
    return content.fingerprint()
            == FileLayout.fingerprint(
                first.attributes().version(), first.extents().getFirst().block())
        || FileLayouts.of(file.volume(), file.currentAttributes(), _ -> true)
            .map(FileLayout::contentId)
            .equals(Optional.of(content.id()));
  }

  private void accept(ResidentFile copy) {
    Descriptor.Status status = null;
    try (copy) {
      status = copy.data().status();
      if (!status.equals(refused)) {
        validateOnce(copy, status);
        validated = new Validated(Descriptor.duplicate(copy.data().number()), status);
        if (held.add(copy.id())) {
          residents.held().add(copy.id());
        }
      }
    } catch (IOException | LarderException e) {
      refused = status;
      LOG.warn(
          "the kernel will not mount the image '{}': {}", file.path(), LarderException.describe(e));
    }
  }

  /**
   * Millions of files take seconds, so the result is noted for later mounts. It holds for this
   * version of Larder, and until the copy's inode, length or change time differs.
   */
  private void validateOnce(ResidentFile copy, Descriptor.Status status) throws IOException {
    String expected =
        "1 "
            + Version.CURRENT
            + " "
            + status.inode()
            + " "
            + status.lengthBytes()
            + " "
            + status.changedNanos()
            + "\n";
    Path note = residents.noteOf(copy.id()).orElse(null);
    if (note != null && Files.exists(note) && Files.readString(note, ISO_8859_1).equals(expected)) {
      return;
    }
    try (var channel = FileChannel.open(copy.data().path())) {
      var bytes =
          new ImageBytes(
              (at, into) -> read(channel, at, into),
              status.lengthBytes(),
              PAGE_BYTES,
              PAGE_HEAP_BYTES);
      var _ = ImageValidator.validate(new ErofsReader(bytes), (_, _) -> {});
    }
    try {
      if (note != null) {
        Files.writeString(note, expected);
      }
    } catch (IOException e) {
      LOG.debug("the next mount must validate the image again: {}", LarderException.describe(e));
    }
  }

  private static void read(FileChannel channel, long address, MemorySegment into) {
    try {
      if (!FileIo.readFully(channel, address, into.asByteBuffer())) {
        throw Erofs.damaged("its resident copy is cut short");
      }
    } catch (IOException e) {
      throw LarderException.system("read the resident image", e);
    }
  }

  private void forget() {
    if (validated != null) {
      validated.data().close();
      validated = null;
    }
  }
}
