package io.larder.sealed;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.seal.SealFixture;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.erofs.DirectoryBlock;
import io.larder.erofs.Erofs;
import io.larder.erofs.ErofsReader;
import io.larder.erofs.ImageBytes;
import io.larder.erofs.Inode;
import io.larder.simulation.Seeds;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/**
 * Fuzzes the reader and the validator with seeded changes to an image's metadata. Each call must
 * give a result or a {@link LarderException}, after a bounded number of reads.
 */
class DamagedImageTest {
  private static final int RUNS = Integer.getInteger("larder.fuzz.runs", 4000) * Seeds.TIMES;
  private static final int MAX_VISITS = 500;
  private static final long[] EDGES = {
    0, 1, 12, 255, 256, 4095, 4096, 512, 513, 0xffff, -1, Integer.MAX_VALUE, Long.MIN_VALUE
  };

  private static byte[] intact;

  /** The addresses of the bytes that are not zero, apart from the padding of names. */
  private static int[] used;

  @BeforeAll
  static void seal() {
    try (var fixture = new SealFixture()) {
      fixture.run(
          """
          mkdir -p a/b many; echo tiny >a/tiny; ln a/tiny a/b/twin; truncate -s 2000 a/body; mkfifo pipe; ln -s a link
          cd many; touch $(seq -f %0100g 50)
          """);
      intact = fixture.bytesOf(fixture.seal("/image"));
    }
    used =
        IntStream.range(0, intact.length)
            .filter(at -> intact[at] != 0 && intact[at] != '0')
            .toArray();
  }

  /** Opens an image with no cache, and fails the test if it is read too often. */
  private static ErofsReader open(byte[] image) {
    var reads = new AtomicInteger();
    return new ErofsReader(
        new ImageBytes(
            (address, into) -> {
              assertThat(reads.incrementAndGet()).isLessThan(1000);
              into.copyFrom(MemorySegment.ofArray(image).asSlice(address, into.byteSize()));
            },
            image.length,
            Erofs.BLOCK_BYTES,
            image.length + (1L << 20)));
  }

  /** Does what a program could ask of a mount, and returns what it saw. */
  private static List<Object> walk(ErofsReader image) {
    var seen = new ArrayList<Object>();
    var directories = new ArrayDeque<>(List.of(image.root()));
    while (!directories.isEmpty() && seen.size() < MAX_VISITS) {
      Inode directory = directories.remove();
      for (long number = 0;
          number < ErofsReader.blocksOf(directory) && seen.size() < MAX_VISITS;
          number++) {
        DirectoryBlock block = image.block(directory, number);
        for (int index = 0; index < block.size(); index++) {
          DirectoryBlock.Entry entry = block.entry(index);
          Inode inode = image.inodeOf(entry);
          assertThat(image.bytes().contains(inode.bodyAddress(), inode.bodyBytes())).isTrue();
          seen.add(List.of(entry, inode, image.find(directory, entry.name())));
          if (inode.type() == FileType.SYMLINK) {
            seen.add(new Name(image.linkTarget(inode)));
          } else if (inode.type() == FileType.DIRECTORY && entry.name().bytes()[0] != '.') {
            directories.add(inode);
          }
        }
      }
    }
    return seen;
  }

  private static byte[] damage(Random random) {
    byte[] image =
        random.nextInt(50) == 0
            ? Arrays.copyOf(intact, random.nextInt(intact.length))
            : intact.clone();
    for (int change = random.nextInt(3); change >= 0; change--) {
      int at = used[random.nextInt(used.length)] + (random.nextBoolean() ? 0 : random.nextInt(16));
      long value = random.nextBoolean() ? EDGES[random.nextInt(EDGES.length)] : random.nextLong();
      for (int next = 0; next < 1 << random.nextInt(4) && at + next < image.length; next++) {
        image[at + next] = (byte) (value >> (8 * next));
      }
    }
    // Anybody can switch the superblock's checksum off, which exposes its other fields.
    if (random.nextInt(10) == 0 && image.length >= Erofs.BLOCK_BYTES) {
      image[1024 + 8] = 0;
      image[1024 + 12 + random.nextInt(72)] = (byte) random.nextInt();
    }
    return image;
  }

  private static <T> Optional<T> orRefusal(Supplier<T> work) {
    try {
      return Optional.of(work.get());
    } catch (LarderException e) {
      assertThat(e.reason()).isIn(Reason.CORRUPT, Reason.UNSUPPORTED);
      return Optional.empty();
    }
  }

  @Test
  void damageIsRefusedOrChangesNothingThatTheKernelReads() {
    List<Object> expected = walk(open(intact));
    assertThat(ImageValidator.validate(open(intact), (_, _) -> {}).files()).isEqualTo(52);
    int refusals = 0;
    for (int seed = 0; seed < RUNS; seed++) {
      byte[] image = damage(new Random(Hashing.mix(0, seed)));
      try {
        Optional<List<Object>> seen = orRefusal(() -> walk(open(image)));
        if (orRefusal(() -> ImageValidator.validate(open(image), (_, _) -> {})).isPresent()) {
          assertThat(seen).contains(expected);
        } else {
          refusals++;
        }
      } catch (RuntimeException | AssertionError e) {
        throw new AssertionError("seed " + seed, e);
      }
    }
    assertThat(refusals).isGreaterThan(RUNS / 2);
  }

  /** An attacker can compute the digests too, so the structure alone must be safe. */
  @Test
  void anImageWithAValidStructureCanBeWalkedToItsEnd() {
    long pieceTable = ImageManifest.read(open(intact)).pieceTable();
    for (int seed = 0; seed < RUNS; seed++) {
      byte[] image = damage(new Random(Hashing.mix(1, seed)));
      if (orRefusal(() -> ImageValidator.summarize(open(image), pieceTable)).isPresent()) {
        assertThat(orRefusal(() -> walk(open(image)).size()))
            .as("seed " + seed)
            .hasValueSatisfying(size -> assertThat(size).isLessThan(MAX_VISITS));
      }
    }
  }

  @Test
  void aDirectoryThatContainsItsParentIsRefused() {
    ErofsReader tree = open(intact);
    Inode top = tree.root();
    byte[] image = intact.clone();
    // The third entry, after the dots, is the directory "a".
    ByteBuffer.wrap(image)
        .order(ByteOrder.LITTLE_ENDIAN)
        .putLong((int) top.tailAddress() + 24, top.address() / Inode.SLOT_BYTES);
    assertThatThrownBy(() -> ImageValidator.validate(open(image), (_, _) -> {}))
        .hasMessage("the image is damaged: an inode has too many names");
  }
}
