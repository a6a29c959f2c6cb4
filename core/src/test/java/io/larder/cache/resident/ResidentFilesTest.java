package io.larder.cache.resident;

import static io.larder.cache.CountingOrigin.assertReads;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.Caches;
import io.larder.cache.Checksums;
import io.larder.cache.CountingOrigin;
import io.larder.cache.DiskCache;
import io.larder.cache.OpenBlock;
import io.larder.cache.Peers;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.os.Descriptor;
import io.larder.os.buffer.BufferPool;
import io.larder.testkit.Command;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.Channels;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests resident files on a real disk, with no kernel mount and no peers. */
class ResidentFilesTest {
  private static final int BLOCK = 1 << 20;
  private static final long CACHE_BYTES = 30L * BLOCK;
  private static final FileLayout FILE = fileOf(7, "a", 10);

  @TempDir Path root;
  private final CountingOrigin origin = new CountingOrigin();
  private Metrics metrics;
  private DiskCache disk;
  private BlockCache cache;

  @BeforeEach
  void start() {
    open(List.of("one"));
  }

  private void open(List<String> disks, String... options) {
    metrics = new Metrics();
    disk =
        Caches.open(
            disks.stream().map(name -> root.resolve(name).resolve("volume")).toList(),
            CACHE_BYTES * disks.size(),
            metrics);
    cache =
        new BlockCache(
            Environment.SYSTEM,
            new BufferPool(Environment.SYSTEM, 8 * BLOCK),
            disk,
            Peers.NONE,
            origin,
            BLOCK,
            Caches.options(options),
            metrics);
  }

  @AfterEach
  void stop() {
    cache.close();
    disk.close();
  }

  private void restart(String... options) {
    stop();
    open(List.of("one"), options);
  }

  private static FileLayout fileOf(long inode, String name, int blocks) {
    return new FileLayout(
        inode,
        (long) blocks * BLOCK,
        blocks,
        IntStream.range(0, blocks)
            .mapToObj(
                at ->
                    new FileLayout.Range(
                        (long) at * BLOCK, BLOCK, BlockKey.of(name + at, BLOCK), 0))
            .toList());
  }

  private static List<BlockKey> blocksOf(FileLayout file) {
    return file.ranges().stream().map(FileLayout.Range::block).toList();
  }

  private void fill(FileLayout file) {
    fill(file, Retention.Plain.WARMED);
  }

  private void fill(FileLayout file, Retention retention) {
    try (ResidentFill fill = cache.residents().begin(file, retention).orElseThrow()) {
      assertThat(fill.complete(Duration.ofSeconds(30))).isTrue();
    }
  }

  private Optional<ResidentFile> openResident(FileLayout file) {
    return cache.residents().open(file.inode(), file.content()::equals);
  }

  private boolean isResident(FileLayout file) {
    try (ResidentFile resident = openResident(file).orElse(null)) {
      if (resident != null) {
        assertHasBytesOf(resident, file);
      }
      return resident != null;
    }
  }

  private static void assertHasBytesOf(ResidentFile resident, FileLayout file) {
    byte[] expected = new byte[(int) file.lengthBytes()];
    for (FileLayout.Range range : file.ranges()) {
      System.arraycopy(
          CountingOrigin.contentOf(range.block()),
          range.blockOffset(),
          expected,
          (int) range.fileOffset(),
          range.lengthBytes());
    }
    try {
      assertThat(Arrays.mismatch(Files.readAllBytes(resident.data().path()), expected))
          .isEqualTo(-1);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private Path pathOf(FileLayout file, String suffix) {
    return root.resolve("one/volume/files/%016x.%s".formatted(file.inode(), suffix));
  }

  private static void flipByte(Path file, long offset) throws IOException {
    try (var bytes = new RandomAccessFile(file.toFile(), "rw")) {
      bytes.seek(offset);
      int old = bytes.read();
      bytes.seek(offset);
      bytes.write(old ^ 1);
    }
  }

  private void warmOthers(int blocks) {
    blocksOf(fileOf(0, "other", blocks)).forEach(key -> cache.warmupTarget().warm(key, null, ""));
  }

  @Test
  void blocksAreKeptOnceWhetherTheyArriveBeforeDuringOrAfterTheStartOfAFill() {
    List<BlockKey> blocks = blocksOf(FILE);
    blocks.subList(0, 3).forEach(key -> cache.warmupTarget().warm(key, null, ""));
    try (ResidentFill fill = cache.residents().begin(FILE, Retention.Plain.WARMED).orElseThrow()) {
      blocks.subList(3, 6).forEach(key -> assertReads(cache, key));
      assertThat(isResident(FILE)).isFalse();
      assertThat(fill.complete(Duration.ZERO)).isTrue();
    }

    restart();
    assertThat(isResident(FILE)).isTrue();
    assertThat(blocks)
        .allMatch(key -> Caches.hits(disk, key) && Caches.hits(disk, key, 4000, 9000));
    assertThat(origin.bytes).hasValue(FILE.lengthBytes());
    assertThat(Caches.du(root)).isBetween(10L * BLOCK, 11L * BLOCK);
    assertThat(disk.usedBytes()).isBetween(10L * BLOCK, 11L * BLOCK);
    assertThat(Caches.gauge(metrics, "larder_cache_resident_files")).isOne();
  }

  @Test
  void aPeerGetsTheBytesAndChecksumsOfABlockThatLiesInAResidentFile() throws IOException {
    fill(FILE);
    BlockKey key = blocksOf(FILE).get(4);
    var sent = new ByteArrayOutputStream();
    try (OpenBlock block = cache.exchange().openBlock(cache.exchange().keyOf(key.id()))) {
      for (int at = 0; at < BLOCK; ) {
        at += block.send(at, BLOCK - at, Channels.newChannel(sent));
      }
      assertThat(block.checksums(0, BLOCK))
          .isEqualTo(Checksums.of(key, 0, MemorySegment.ofArray(CountingOrigin.contentOf(key))));
    }
    assertThat(sent.toByteArray()).isEqualTo(CountingOrigin.contentOf(key));
  }

  @Test
  void holesPiecesOfBlocksAndBlocksThatOccurTwiceAreStoredAtTheirOffsets() {
    var ranges = new ArrayList<>(FILE.ranges().subList(0, 8));
    ranges.add(new FileLayout.Range(8L * BLOCK + 5, 70_001, BlockKey.of("piece", BLOCK), 333));
    ranges.add(new FileLayout.Range(9L * BLOCK + 1, BLOCK, ranges.getFirst().block(), 0));
    var file = new FileLayout(7, 11L * BLOCK + 3, 1, ranges);
    fill(file);
    restart();
    assertThat(isResident(file)).isTrue();
    assertThat(disk.usedBytes()).isGreaterThan(file.storedBytes());
  }

  @Test
  void twoFilesThatShareTheirBlocksAreBothResidentAndBothCounted() {
    FileLayout clone = fileOf(8, "a", 10);
    fill(FILE);
    fill(clone);
    disk.runMaintenance();
    assertThat(List.of(FILE, clone)).allMatch(this::isResident);
    assertThat(origin.bytes).hasValue(FILE.lengthBytes());
    assertThat(disk.usedBytes()).isGreaterThan(20L * BLOCK);
  }

  @Test
  void aNewVersionReusesTheOldOnesBlocksAndLeavesItsOpenCopyAlone() {
    fill(FILE);
    FileLayout longer = fileOf(7, "a", 12);
    try (ResidentFile old = openResident(FILE).orElseThrow()) {
      assertThat(isResident(longer)).isFalse();
      fill(longer);
      assertThat(isResident(longer)).isTrue();
      assertThat(isResident(FILE)).isFalse();
      assertHasBytesOf(old, FILE);
    }
    assertThat(origin.bytes).hasValue(longer.lengthBytes());
    assertThat(Caches.du(root)).isLessThan(13L * BLOCK);
  }

  @Test
  void evictionRemovesTheWholeFileAndCountsItsSpaceWhileItIsOpen() {
    fill(FILE);
    try (ResidentFile open = openResident(FILE).orElseThrow()) {
      warmOthers(29);
      assertThat(pathOf(FILE, "data")).doesNotExist();
      assertThat(blocksOf(FILE)).noneMatch(key -> Caches.hits(disk, key));
      assertThat(Caches.du(root)).isLessThanOrEqualTo(CACHE_BYTES);

      cache.residents().held().add(open.id());
      await().until(() -> Caches.du(root) <= CACHE_BYTES - FILE.lengthBytes());
      assertHasBytesOf(open, FILE);
    }
  }

  @Test
  void aPinnedFileOutlastsOtherDataAndARestart() {
    fill(FILE, new Retention.Pinned(new Pin(1, Instant.now().plusSeconds(3600))));
    restart();
    warmOthers(40);
    assertThat(isResident(FILE)).isTrue();
  }

  @Test
  void aPinnedBlockStaysWhenTheRestOfItsFileIsEvicted() {
    BlockKey pinned = blocksOf(FILE).get(5);
    cache.warmupTarget().warm(pinned, new Pin(1, Instant.now().plusSeconds(3600)), "");
    fill(FILE);
    warmOthers(40);
    disk.runMaintenance();
    assertThat(pathOf(FILE, "data")).doesNotExist();
    assertThat(blocksOf(FILE).stream().filter(key -> Caches.hits(disk, key)))
        .containsExactly(pinned);
    assertThat(disk.pinsOf(pinned.id())).hasSize(1);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "printf x | dd of=$1.data bs=1 seek=5000000 conv=notrunc status=none",
        "truncate -s 100 $1.data",
        "echo more >>$1.data",
        "cp -p $1.data copy; printf x | dd of=copy bs=1 seek=9 conv=notrunc status=none; mv copy"
            + " $1.data",
        ": >$1.sums; touch $1.data"
      })
  void aFileThatWasChangedIsRepairedBeforeItIsOpened(String change) {
    fill(FILE);
    Command.script(change, pathOf(FILE, "data").toString().replace(".data", "")).in(root).output();
    await().until(() -> isResident(FILE));
  }

  /** Damages a file as a failing disk would, with no change to its times that the stamp shows. */
  private void rot(FileLayout file, UnaryOperator<String> bootId) throws IOException {
    flipByte(pathOf(file, "data"), 3L * BLOCK + 17);
    String[] stamp = Files.readString(pathOf(file, "stamp")).strip().split(" ", -1);
    stamp[4] = Long.toString(Descriptor.Status.of(pathOf(file, "data")).changedNanos());
    stamp[5] = bootId.apply(stamp[5]);
    Files.writeString(pathOf(file, "stamp"), String.join(" ", stamp) + "\n");
  }

  @Test
  void aFileIsCheckedAgainAfterTheMachineHasRestarted() throws IOException {
    fill(FILE);
    rot(FILE, _ -> "an-earlier-boot");
    await().until(() -> isResident(FILE));
    assertThat(Caches.gauge(metrics, "larder_cache_resident_damages")).isOne();
    assertThat(origin.bytes).hasValue(FILE.lengthBytes() + BLOCK);
  }

  @Test
  void theScrubRepairsSilentDamageInPlaceAgainAndAgain() throws IOException {
    restart("cache-scrub-interval=1s");
    fill(FILE);
    try (ResidentFile open = openResident(FILE).orElseThrow()) {
      for (int round = 1; round <= 2; round++) {
        long downloaded = FILE.lengthBytes() + (long) round * BLOCK;
        rot(FILE, UnaryOperator.identity());
        await().until(() -> origin.bytes.get() == downloaded && isResident(FILE));
        assertHasBytesOf(open, FILE);
      }
    }
  }

  @Test
  void damageThatAReadFindsIsRepairedToo() throws IOException {
    fill(FILE);
    rot(FILE, UnaryOperator.identity());
    assertReads(cache, blocksOf(FILE).get(3));
    await().until(() -> isResident(FILE));
    assertThat(Caches.du(root)).isLessThan(11L * BLOCK);
  }

  @Test
  void aFileThatCannotBeRepairedIsRemoved() throws IOException {
    fill(FILE);
    flipByte(pathOf(FILE, "data"), 1);
    origin.beforeEach =
        () -> {
          throw new LarderException(Reason.OBJECT_MISSING, "it is gone");
        };
    assertThat(isResident(FILE)).isFalse();
    await().until(() -> Files.notExists(pathOf(FILE, "data")));
  }

  @Test
  void anInterruptedFillKeepsItsBlocksAndResumes() {
    try (ResidentFill _ = cache.residents().begin(FILE, Retention.Plain.WARMED).orElseThrow()) {
      blocksOf(FILE).subList(2, 6).forEach(key -> cache.warmupTarget().warm(key, null, ""));
    }
    restart();
    assertThat(isResident(FILE)).isFalse();
    fill(FILE);
    assertThat(isResident(FILE)).isTrue();
    assertThat(origin.bytes).hasValue(FILE.lengthBytes());
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "rm -r raw",
        "rm files/*.data",
        "rm files/*.layout",
        "rm files/*.sums",
        "rm $(ls -d raw/*/* | head -1)"
      })
  void nothingIsStrandedWhenAUserDeletesAPartOfTheCache(String deletion) {
    fill(FILE);
    Command.script(deletion).in(root.resolve("one/volume")).output();
    disk.runMaintenance();
    disk.runMaintenance();
    assertThat(Caches.du(root)).isLessThan(BLOCK);
    assertThat(disk.usedBytes()).isZero();
    fill(FILE);
    assertThat(isResident(FILE)).isTrue();
  }

  @Test
  void aFileGathersItsBlocksFromSeveralDisksAndStaysOnOne() {
    stop();
    open(List.of("one", "two", "three"));
    var pin = new Pin(1, Instant.now().plusSeconds(3600));
    blocksOf(FILE).forEach(key -> cache.warmupTarget().warm(key, pin, ""));
    fill(FILE);
    disk.runMaintenance();
    assertThat(isResident(FILE)).isTrue();
    assertThat(disk.pinnedBytes()).isEqualTo(disk.usedBytes()).isBetween(10L * BLOCK, 11L * BLOCK);
    assertThat(origin.bytes).hasValue(FILE.lengthBytes());
  }

  @Test
  void aFileThatIsSmallSparseOrTooLargeDoesNotBecomeResident() {
    assertThat(
            List.of(
                fileOf(1, "small", 7),
                fileOf(2, "large", 31),
                new FileLayout(3, 21L * BLOCK, 1, FILE.ranges())))
        .allMatch(file -> cache.residents().begin(file, Retention.Plain.WARMED).isEmpty());
  }
}
