package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static io.larder.testkit.Syscalls.call;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.RandomAccessFile;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Iterator;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests writes and other changes, as seen from the writing mount {@code a} and from a second mount
 * {@code b}.
 */
@Tag("slow")
class WriteTest {
  private static final int MIB = 1 << 20;
  private static TestVolume volume;
  private static Mount a;
  private static Mount b;

  @BeforeAll
  static void mountTwice() {
    volume = Larder.format("--trash-days=0", "--enable-acl");
    a = Larder.mount(volume, "--buffer-size=32");
    b = Larder.mount(volume);
  }

  @AfterAll
  static void unmountAndAudit() {
    await()
        .until(
            () ->
                a.metric("larder_open_files") == 0 && a.metric("larder_write_buffered_bytes") == 0);
    a.close();
    b.close();
    VolumeAudit.assertConsistentWithNoLeaks(volume);
    assertThat(RedisServer.call(volume.metaUrl(), "ZCARD", "allSessions")).isEqualTo("0");
  }

  private static Command inA(String script) {
    return Command.script(script, b.root()).in(a.root());
  }

  @Test
  void aReaderOnTheSameMountSeesWhatIsNotFlushed() throws IOException {
    var random = new Random(1);
    byte[] expected = new byte[0];
    try (var writer = new RandomAccessFile(a.resolve("unflushed").toFile(), "rw")) {
      for (int step = 0; step < 40; step++) {
        int offset = step % 2 == 0 ? expected.length : random.nextInt(expected.length + 1000);
        byte[] data = SeededBytes.bytes(step, 1 + random.nextInt(step % 8 == 0 ? 5 * MIB : 5000));
        writer.seek(offset);
        writer.write(data);
        expected = Arrays.copyOf(expected, Math.max(expected.length, offset + data.length));
        System.arraycopy(data, 0, expected, offset, data.length);
        // The reply to chmod carries the file's length, and the following open drops the kernel's
        // pages.
        call("chmod", a.resolve("unflushed"), 0600 + step);
        assertThat(Arrays.mismatch(Files.readAllBytes(a.resolve("unflushed")), expected))
            .as("step %d", step)
            .isEqualTo(-1);
      }
    }
    assertThat(Arrays.mismatch(Files.readAllBytes(b.resolve("unflushed")), expected)).isEqualTo(-1);
  }

  @Test
  void anOpenSeesEveryAppendAndOverwriteThatWasClosed() throws IOException {
    Files.createFile(a.resolve("rounds"));
    var expected = new StringBuilder();
    for (int round = 0; round < 500; round++) {
      Files.size(b.resolve("rounds"));
      int offset = round % 2 == 0 ? expected.length() : 0;
      String text = "%04d".formatted(round);
      expected.replace(offset, Math.min(offset + 4, expected.length()), text);
      DataSet.writeAt(a.resolve("rounds"), offset, text.getBytes(UTF_8));
      assertThat(Files.readString(b.resolve("rounds"))).isEqualTo(expected.toString());
    }
    assertThat(a.metric("larder_compactions_total") + b.metric("larder_compactions_total"))
        .isPositive();
  }

  @Test
  void mountsThatTakeTurnsToAppendLoseNoLine() {
    assertThat(
            inA("for i in {1..30}; do echo a$i >>turns; echo b$i >>\"$1/turns\"; done; cat turns")
                .output()
                .lines())
        .containsExactlyElementsOf(
            IntStream.rangeClosed(1, 30)
                .boxed()
                .flatMap(i -> Stream.of("a" + i, "b" + i))
                .toList());
  }

  @Test
  void aFileThatIsOpenForAppendingCanBeMapped() {
    String map =
        "import mmap; f = open('appended', 'a+b', 0); f.write(b'two'); m = mmap.mmap(f.fileno(),"
            + " 0); m[0] = 79; m.flush()";
    assertThat(
            inA("printf one >appended && python3 -c \"" + map + "\" && cat \"$1/appended\"")
                .output())
        .isEqualTo("Onetwo");
  }

  @Test
  void aSynchronousWriteIsStoredWhenItReturns() throws IOException {
    for (int flags : List.of(04010101, 04012101)) { // O_SYNC, without and with O_APPEND.
      int file = call("open", a.resolve("sync-" + flags), flags, 0600);
      assertThat(call("write", file, "now", 3)).isEqualTo(3);
      assertThat(Files.readString(b.resolve("sync-" + flags))).isEqualTo("now");
      call("close", file);
    }
  }

  @Test
  void anotherMountFollowsALogThatIsNeverFlushed() throws IOException {
    try (OutputStream log = new FileOutputStream(a.resolve("log").toFile());
        Daemon tail = Command.of("tail", "-f", "-s", "0.1", b.resolve("log")).start()) {
      for (String line : List.of("one\n", "two\n")) {
        log.write(line.getBytes(UTF_8));
        tail.untilLogged(line);
      }
      assertThat(tail.log()).isEqualTo("one\ntwo\n");
    }
  }

  @Test
  void directAndMappedWritesArriveEvenAfterTheClose() throws IOException {
    byte[] data = SeededBytes.bytes(2, 9 * MIB);
    Path source = Files.write(Machine.scratch("source").resolve("file"), data);
    Command.of("dd", "if=" + source, "of=" + a.resolve("direct"), "oflag=direct", "bs=3M").output();
    try (var arena = Arena.ofConfined()) {
      MemorySegment mapped;
      try (var file =
          FileChannel.open(
              a.resolve("mapped"),
              StandardOpenOption.CREATE,
              StandardOpenOption.READ,
              StandardOpenOption.WRITE)) {
        mapped = file.map(FileChannel.MapMode.READ_WRITE, 0, data.length, arena);
      }
      mapped.copyFrom(MemorySegment.ofArray(data));
    }
    assertThat(Files.mismatch(source, b.resolve("direct"))).isEqualTo(-1);
    await().until(() -> Files.mismatch(source, b.resolve("mapped")) == -1);
  }

  @Test
  void moreOpenFilesThanBuffersAllGetWritten() throws IOException {
    var files = new ArrayList<OutputStream>();
    for (int i = 0; i < 70; i++) {
      files.add(new FileOutputStream(a.resolve("open-" + i).toFile()));
      files.getLast().write(SeededBytes.bytes(i, MIB + i));
      assertThat(a.metric("larder_write_buffered_bytes")).isLessThanOrEqualTo(16 * MIB);
    }
    for (int i = 0; i < 70; i++) {
      files.get(i).close();
      assertThat(
              Arrays.mismatch(
                  Files.readAllBytes(b.resolve("open-" + i)), SeededBytes.bytes(i, MIB + i)))
          .isEqualTo(-1);
    }
  }

  @Test
  void anUnlinkedFileLastsUntilItsLastClose() throws IOException {
    String key;
    try (var file = new RandomAccessFile(a.resolve("unlinked").toFile(), "rw")) {
      key = "i" + Files.getAttribute(a.resolve("unlinked"), "unix:ino");
      file.writeUTF("before");
      Files.delete(a.resolve("unlinked"));
      file.writeUTF("after");
      file.getFD().sync();
      file.seek(0);
      assertThat(file.readUTF() + file.readUTF()).isEqualTo("beforeafter");
      assertThat(RedisServer.call(volume.metaUrl(), "EXISTS", key)).isEqualTo("1");
    }
    await().until(() -> RedisServer.call(volume.metaUrl(), "EXISTS", key).equals("0"));
  }

  @Test
  void aCopySharesBlocksAndASmallFileIsCachedAsItIsWritten() throws IOException {
    Files.write(a.resolve("original"), SeededBytes.bytes(3, 3 * MIB));
    long uploaded = a.metric("larder_store_uploaded_bytes_total");
    long downloaded = a.metric("larder_store_downloaded_bytes_total");
    inA("cp original copy && rm original").output();
    assertThat(
            Arrays.mismatch(Files.readAllBytes(a.resolve("copy")), SeededBytes.bytes(3, 3 * MIB)))
        .isEqualTo(-1);
    assertThat(a.metric("larder_store_uploaded_bytes_total")).isEqualTo(uploaded);
    assertThat(a.metric("larder_store_downloaded_bytes_total")).isEqualTo(downloaded);
  }

  @Test
  void aVastFileIsMostlyHolesAndHasALimit() {
    assertThat(
            inA("""
            printf start >vast && printf island | dd of=vast bs=1 seek=1P conv=notrunc status=none && truncate -s 2P vast
            dd if="$1/vast" bs=1 skip=1P count=6 status=none
            truncate -s 3 vast && truncate -s 2P vast
            dd if=vast bs=1 skip=1P count=6 status=none | tr '\\0' .
            head -c 5 vast | tr '\\0' . && rm vast
            """)
                .output())
        .isEqualTo("island......sta..");
    assertThat(inA("truncate -s 5P too-vast").run().err()).contains("File too large");
  }

  @Test
  void timesThatWereSetOutlastTheWritesBeforeThem() throws IOException {
    FileTime old = FileTime.from(Instant.parse("1960-02-03T04:05:06Z"));
    try (OutputStream file = new FileOutputStream(a.resolve("dated").toFile())) {
      file.write(1);
      Files.setLastModifiedTime(a.resolve("dated"), old);
    }
    assertThat(Files.getLastModifiedTime(b.resolve("dated"))).isEqualTo(old);
  }

  @Test
  void extendedAttributesKeepTheirFlagsAndLimits() throws IOException {
    Path file = Files.createFile(a.resolve("labelled"));
    byte[] large = SeededBytes.bytes(4, 65_536);
    assertThat(call("setxattr", file, "user.a", "x", 1, 2)).isEqualTo(ModelTree.ENODATA);
    assertThat(call("setxattr", file, "user.a", "x", 1, 1)).isZero();
    assertThat(call("setxattr", file, "user.a", "y", 1, 1)).isEqualTo(ModelTree.EEXIST);
    assertThat(call("setxattr", file, "user.a", large, large.length, 2)).isZero();
    byte[] read = new byte[large.length];
    assertThat(call("getxattr", b.resolve("labelled"), "user.a", read, read.length))
        .isEqualTo(large.length);
    assertThat(read).isEqualTo(large);
    assertThat(call("removexattr", file, "user.a")).isZero();
    assertThat(call("removexattr", file, "user.a")).isEqualTo(ModelTree.ENODATA);
  }

  @Test
  void aclsAndGroupsWorkAsOnALocalDiskAndJuiceFsAgrees() throws IOException {
    String script =
        """
        mkdir -m 2770 team && chgrp 2000 team && setfacl -d -m u:1001:rw,g:7:r,o::- team
        mkdir minimal && setfacl -d -m u::rwx,g::r,o::- minimal && touch minimal/file
        as() { setpriv --reuid="$1" --regid="$1" --groups="$2" "${@:3}" 2>&1 || true; }
        as 1000 2000 sh -c 'umask 077; echo x >team/file; mkdir team/sub; mkfifo team/fifo; ln -s file team/link'
        as 1000 3000 touch team/refused
        touch plain && setfacl -m u:1000:rw plain && chmod 640 plain && as 1000 1 sh -c 'cat plain; echo x >>plain'
        touch stripped && setfacl -m u:5:r stripped && setfacl -b stripped
        touch sgid && chown 1000:2000 sgid && chmod 2775 sgid && as 1000 1 setfacl -m u:5:r sgid
        echo x >suid && chmod 6777 suid && as 1000 1 sh -c 'echo y >>suid'
        """;
    String show = "find . -mindepth 1 ! -type l | sort | xargs getfacl -n";
    Path local = Machine.scratch("local");
    Path here = Files.createDirectory(a.resolve("acls"));
    assertThat(Command.script(script + show).in(here).output())
        .isEqualTo(Command.script(script + show).in(local).output())
        .contains("Permission denied", "user:1001:rw-");
    try (Mount juicefs = volume.juiceFsWriter()) {
      assertThat(Command.script(show).in(juicefs.resolve("acls")).output())
          .isEqualTo(Command.script(show).in(local).output());
    }
  }

  @Test
  void twoMountsThatCreateOneNameAtOnceShareOneFile() {
    Larder.inParallel(
        List.of(a, b),
        mount ->
            Command.script("mkdir -p race; for i in {1..100}; do : >>race/$i; done")
                .in(mount.root())
                .output());
    assertThat(inA("ls race").output()).hasLineCount(100);
  }

  @Test
  void aFileThatIsReplacedByRenameAlwaysReadsWholeOnAnotherMount() throws IOException {
    Path latest = Files.writeString(a.resolve("latest"), "0".repeat(1000));
    for (int round = 1; round <= 30; round++) {
      try (InputStream reader = Files.newInputStream(b.resolve("latest"))) {
        Files.move(
            Files.writeString(a.resolve("next"), Integer.toString(round % 10).repeat(1000)),
            latest,
            StandardCopyOption.ATOMIC_MOVE);
        assertThat(reader.readAllBytes()).hasSize(1000).containsOnly('0' + (round - 1) % 10);
      }
    }
  }

  @Test
  void aSubdirectoryIsMadeOnRequest() throws IOException {
    try (Mount part = Larder.mount(volume, "--subdir=/made/here", "--create-subdir")) {
      Command.of(
              "setpriv",
              "--reuid=1000",
              "--regid=1000",
              "--clear-groups",
              "mkdir",
              part.resolve(".config"))
          .output();
      assertThat(Larder.command("info", part.resolve(".config")).output())
          .startsWith("Path     /made/here/.config");
      // Root in a pod may open .control, and must not learn anything about the rest of the volume
      // through it.
      byte[] question = Arrays.copyOf("{\"topic\":\"INODE\",\"inode\":1}".getBytes(UTF_8), 16_000);
      int control = call("open", part.resolve(".control"), 0);
      assertThat(call("ioctl", control, 0xFE804C02L, question)).isZero();
      call("close", control);
      assertThat(new String(question, UTF_8)).contains("inode 1 has no path here");
    }
    assertThat(Files.getAttribute(b.resolve("made/here/.config"), "unix:uid")).isEqualTo(1000);
  }

  @Test
  void aListingThatIsUnderWayNeverUndoesAChange() throws IOException {
    inA("mkdir listed && cd listed && touch {1..900}").output();
    try (DirectoryStream<Path> listing = Files.newDirectoryStream(a.resolve("listed"))) {
      Iterator<Path> entries = listing.iterator();
      entries.next();
      inA("cd listed && chmod 600 {1..450} && rm {451..900}").output();
      entries.forEachRemaining(_ -> {});
      for (int i = 1; i <= 900; i++) {
        assertThat(call("access", a.resolve("listed/" + i), 0))
            .isEqualTo(i <= 450 ? 0 : ModelTree.ENOENT);
      }
      assertThat(Files.getAttribute(a.resolve("listed/450"), "unix:mode")).isEqualTo(0100600);
    }
  }

  @Test
  void theNamesThatJuiceFsWouldHideAreRefused() {
    assertThat(inA("mkdir .config").run().err()).contains("Operation not permitted");
    assertThat(inA("echo x >.stats").run().err()).contains("Operation not permitted");
  }

  @Test
  void ratesAreLimited() throws IOException {
    // 8 Mbit/s is 1 MB/s, with a burst of one second's worth. The test checks only lower bounds, so
    // a slow machine cannot fail it.
    try (Mount limited =
        Larder.mount(volume, "--upload-limit=8", "--download-limit=8Mbps", "--cache-exclude=*")) {
      Instant start = Instant.now();
      Files.write(limited.resolve("limited"), SeededBytes.bytes(5, 3_000_000));
      assertThat(Duration.between(start, Instant.now())).isGreaterThan(Duration.ofMillis(1900));
      start = Instant.now();
      assertThat(Files.readAllBytes(limited.resolve("limited"))).hasSize(3_000_000);
      assertThat(Duration.between(start, Instant.now())).isGreaterThan(Duration.ofMillis(1900));
    }
  }
}
