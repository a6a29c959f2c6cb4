package io.larder.backend.volume.seal;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.maintenance.Quotas;
import io.larder.backend.volume.seal.source.SealSource;
import io.larder.backend.volume.seal.source.SourceNode;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.testkit.SeededBytes;
import io.larder.vfs.model.DirPage;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Seals local trees into a real volume, and has {@code fsck.erofs} judge the images. */
@Tag("slow")
class SealerTest {
  private static final int FILE_BYTES = 110 << 10;

  private final SealFixture fixture = new SealFixture();

  @AfterEach
  void close() {
    fixture.close();
  }

  /** A source that runs an action before each read. */
  private record Watched(SealSource source, Consumer<Located> beforeRead) implements SealSource {
    @Override
    public String describe() {
      return source.describe();
    }

    @Override
    public SourceNode top() {
      return source.top();
    }

    @Override
    public void list(Located directory, Consumer<SourceNode> visitor) {
      source.list(directory, visitor);
    }

    @Override
    public void awaitNextTimestamp() {
      source.awaitNextTimestamp();
    }

    @Override
    public Content read(Located file, long offset, MemorySegment into) {
      beforeRead.accept(file);
      return source.read(file, offset, into);
    }
  }

  private SealSource failingAt(String path) {
    return new Watched(
        fixture.local(),
        file -> {
          if (file.pathText().equals(path)) {
            throw new LarderException(Reason.STORE_UNAVAILABLE, "injected");
          }
        });
  }

  private List<String> namesIn(String directory) {
    return fixture
        .volume
        .metadata()
        .list(fixture.images.lookUp(directory).orElseThrow().inode(), DirPage.START)
        .entries()
        .stream()
        .map(entry -> entry.name().toString())
        .toList();
  }

  @ParameterizedTest
  @ValueSource(strings = {"none", "lz4"})
  void filesOfEveryLengthAndOddNamesComeBack(String compression) throws IOException {
    try (var own = new SealFixture(compression)) {
      own.run(
          """
          for length in 0 1 1023 1024 1025 4095 4096 4097 4194303 4194304 4194305 9000000; do
            head -c $length /dev/urandom >length-$length
          done
          mkdir -p empty a/b/c many; ln length-9000000 a/twin; ln length-1 a/b/twin
          for name in - '!' .a ..a ' ' $'\\xff\\xfe' $'new\\nline' "$(printf 'n%.0s' {1..255})"; do echo "$name" >"a/$name"; done
          for i in {1..700}; do echo $i >many/$i; done
          ln -s a/b link; ln -s "$(printf 'x/%.0s' {1..1000})" long-link
          truncate -s 70M sparse; echo middle | dd of=sparse bs=1M seek=40 conv=notrunc status=none
          head -c 5M /dev/zero >zeros
          """);
      SealedImages.Image image = own.seal("/sets/v1");
      own.assertHoldsTree(image);
      assertThat(image.manifest().files()).isEqualTo(12 + 8 + 700 + 2);
      assertThat(own.progress.uploadedBytes())
          .as("uploads, which leave out holes")
          .isLessThan(23L << 20);
      assertThat(own.images.list()).containsExactly(image);
      own.assertConsistent();
    }
  }

  @Test
  void anEmptyDirectoryMakesAnImage() throws IOException {
    fixture.assertHoldsTree(fixture.seal("/empty"));
  }

  @Test
  void theDigestDependsOnNamesAndBytesAlone() {
    fixture.run("mkdir d; echo one >d/a; echo two >b");
    String digest = fixture.seal("/first").manifest().digest();
    fixture.run("chmod 600 b; touch -d @1 d/a");
    assertThat(fixture.seal("/touched").manifest().digest()).isEqualTo(digest);
    fixture.run("mv b d/b");
    assertThat(fixture.seal("/moved").manifest().digest()).isNotEqualTo(digest);
    fixture.run("mv d/b b; echo one >b");
    assertThat(fixture.seal("/changed").manifest().digest()).isNotEqualTo(digest);
  }

  @Test
  void anImageOfPrivateFilesIsPrivate() {
    fixture.run("chmod 755 .; echo x >a; chmod 644 a");
    assertThat(fixture.volume.metadata().attributes(fixture.seal("/public").inode()).mode())
        .isEqualTo(0444);
    fixture.run("chmod 640 a");
    assertThat(fixture.volume.metadata().attributes(fixture.seal("/private").inode()).mode())
        .isEqualTo(0400);
  }

  @Test
  void aVersionReadsAndUploadsOnlyWhatHasChangedAndOutlivesItsBase() throws IOException {
    fixture.write("small", 400, FILE_BYTES);
    fixture.write("tiny", 50, 100);
    fixture.write("large", 1, 9 << 20);
    fixture.seal("/v1");
    // The last file keeps its length and its modification time.
    fixture.run(
        """
        echo more >>small/0007; rm small/0100; head -c 5000 /dev/urandom >small/0200-new; mv large/0000 large/moved
        touch -r small/0300 .time; echo x | dd of=small/0300 conv=notrunc status=none; touch -r .time small/0300; rm .time
        """);
    Set<String> read = ConcurrentHashMap.newKeySet();
    SealedImages.Image second =
        fixture.seal(new Watched(fixture.local(), file -> read.add(file.pathText())), "/v2", "/v1");
    assertThat(read)
        .containsExactlyInAnyOrder("/small/0007", "/small/0200-new", "/small/0300", "/large/moved");
    assertThat(fixture.progress.uploadedBytes()).isLessThan(4L * FILE_BYTES);
    assertThat(second.manifest().digest()).isEqualTo(fixture.seal("/fresh").manifest().digest());

    assertThat(fixture.images.delete("/v1")).isTrue();
    assertThat(fixture.images.delete("/fresh")).isTrue();
    fixture.assertHoldsTree(second);
    fixture.assertConsistent();
    assertThat(fixture.images.list()).containsExactly(second);
  }

  @ParameterizedTest
  @ValueSource(longs = {1, 2, 3})
  void aChainOfRandomVersionsHoldsEachTree(long seed) throws IOException {
    var random = new Random(seed);
    String base = "";
    for (int version = 0; version < 4; version++) {
      for (int change = 0; change < (version == 0 ? 150 : 25); change++) {
        Path file = fixture.tree.resolve("f" + random.nextInt(150));
        if (random.nextInt(5) == 0) {
          Files.deleteIfExists(file);
        } else {
          // Few seeds and lengths make many files equal.
          int length =
              new int[] {0, 700, 1025, 8192, 30_000, 200_000, (4 << 20) + 700}
                  [random.nextInt(random.nextInt(9) == 0 ? 7 : 6)];
          Files.write(
              file,
              random.nextInt(8) == 0
                  ? new byte[length]
                  : SeededBytes.bytes(random.nextInt(12), length));
        }
      }
      SealedImages.Image image = fixture.seal(fixture.local(), "/v" + version, base);
      if (!base.isEmpty()) {
        fixture.images.delete(base);
      }
      fixture.assertHoldsTree(image);
      base = image.path();
    }
    fixture.assertConsistent();
  }

  @Test
  void anInterruptedSealResumes() throws IOException {
    fixture.write("a", 300, FILE_BYTES);
    fixture.write("b", 1, 70 << 20);
    fixture.write("c", 5, FILE_BYTES);
    assertThatThrownBy(() -> fixture.seal(failingAt("/c/0004"), "/sets/v1", ""))
        .hasMessage("injected");
    assertThat(fixture.images.find("/sets/v1")).isEmpty();

    SealedImages.Image image = fixture.seal("/sets/v1");
    assertThat(fixture.progress.resumedBytes()).isGreaterThan(90L << 20);
    assertThat(fixture.progress.uploadedBytes()).isLessThan(13L << 20);
    fixture.assertHoldsTree(image);
    assertThat(namesIn("/sets")).containsExactly("v1");
    fixture.assertConsistent();
  }

  @Test
  void whatAnInterruptedSealWroteIsNotUsedForAChangedSourceAndCanBeDeleted() throws IOException {
    fixture.write("a", 1, 40 << 20);
    fixture.write("b", 1, 5000);
    for (String path : List.of("/sets/v1", "/sets/other")) {
      assertThatThrownBy(() -> fixture.seal(failingAt("/b/0000"), path, "")).hasMessage("injected");
    }
    fixture.run("echo x | dd of=a/0000 conv=notrunc status=none");
    fixture.assertHoldsTree(fixture.seal("/sets/v1"));
    assertThat(fixture.progress.resumedBytes()).isZero();
    assertThat(fixture.images.delete("/sets/other")).isTrue();
    assertThat(fixture.images.delete("/sets/other")).isFalse();
    assertThat(namesIn("/sets")).containsExactly("v1");
    fixture.assertConsistent();
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "echo x 1<>d/read | /d/read",
        "touch -r d/read .t; echo x 1<>d/read; touch -r .t d/read; rm .t | /d/read",
        ": >d/read | /d/read",
        "rm d/read | /d/read",
        "echo x >d/empty | /d/empty",
        "rm d/empty | /d/empty",
        "touch d/new | /d/new",
        "rmdir e; touch e | /e"
      })
  void aSourceThatChangesFailsTheSealAndLeavesNothing(String change, String path) {
    fixture.run("mkdir d e; head -c 5000 /dev/urandom >d/read; touch d/empty");
    assertThatThrownBy(
            () ->
                fixture.seal(
                    new Watched(fixture.local(), _ -> fixture.run(change)), "/sets/v1", ""))
        .hasMessageContaining("'" + path + "' changed in the source");
    assertThat(namesIn("/sets")).isEmpty();
    fixture.assertConsistent();
  }

  @Test
  void twoSealsOfOneSourceMakeOneImage() throws IOException {
    fixture.write("a", 1, 40 << 20);
    var once = new AtomicBoolean();
    SealSource overtaken =
        new Watched(
            fixture.local(),
            _ -> {
              if (!once.getAndSet(true)) {
                fixture.seal("/v1");
              }
            });
    assertThatThrownBy(() -> fixture.seal(overtaken, "/v1", "")).hasMessageContaining("exists");
    fixture.assertHoldsTree(fixture.images.find("/v1").orElseThrow());
    fixture.assertConsistent();
  }

  @Test
  void verificationNamesTheDamagedFiles() throws IOException {
    fixture.write("a", 30, FILE_BYTES);
    SealedImages.Image image = fixture.seal("/v1");
    fixture.run(
        "cd "
            + fixture.store
            + "; printf xyz | dd of=$(find . -name '*_1_1048576') bs=1 seek=70000 conv=notrunc"
            + " status=none");
    assertThat(fixture.images.verify(image.path(), _ -> {}).damagedFiles())
        .containsExactly("/a/0009");
  }

  @Test
  void mistakesAreRefusedBeforeAnyWork() throws IOException {
    fixture.write("a", 3, FILE_BYTES);
    fixture.seal("/sets/v1");
    SealSource unread = failingAt("/a/0000");
    assertThatThrownBy(() -> fixture.seal(unread, "sets//v1/", ""))
        .hasMessageContaining("exists already");
    assertThatThrownBy(() -> fixture.seal(unread, "/sets/v1/in", ""))
        .hasMessageContaining("not a directory");
    assertThatThrownBy(() -> fixture.seal(unread, "/v2", "/sets"))
        .hasMessageContaining("not a sealed image");
    assertThatThrownBy(() -> fixture.seal(unread, "/v2", "/v0"))
        .hasMessageContaining("does not exist");
    assertThatThrownBy(() -> fixture.images.delete("/sets"))
        .hasMessageContaining("not a sealed image");

    new Quotas(fixture.volume)
        .limitDirectory(
            fixture.images.lookUp("/sets").orElseThrow().inode(),
            Optional.of(500L << 10),
            Optional.empty());
    assertThatThrownBy(() -> fixture.seal(unread, "/sets/v2", ""))
        .hasMessageContaining("the image needs");
    fixture.run("truncate -s 9T one two");
    assertThatThrownBy(() -> fixture.seal(unread, "/v2", ""))
        .hasMessageContaining("less than 16 TiB");
    assertThat(namesIn("/sets")).containsExactly("v1");
  }
}
