package io.larder.e2e.release;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.Larder;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that this build can use the volumes, caches and staged blocks that the last release stored.
 */
@Tag("slow")
class ReleasedDataTest {
  private static final int MIB = 1 << 20;
  private static final byte[] LARGE = SeededBytes.bytes(1, 9 * MIB + 1);
  private static final String MAKE =
      """
      mkdir -p tree/deep; cd tree; echo text >deep/small; ln deep/small hard; ln -s deep/small soft
      mkfifo pipe; truncate -s 70M sparse; echo end >>sparse; setfattr -n user.a -v b hard
      chown 7:8 hard; chmod 4750 hard; setfacl -m u:9:r deep
      """;
  private static final String DESCRIBE =
      """
      cd tree; find . -printf '%p %y %i %m %U:%G %n %s %T@ %l\\n' | sort
      getfattr -d hard; getfacl -n deep; cat soft; tail -c 5000 sparse | cksum
      """;

  private final Build release = Build.released();
  private final List<Object> cache = List.of("--cache-dir", Machine.scratch("cache"));

  private static void assertHolds(Path file, byte[] content) throws IOException {
    assertThat(Arrays.mismatch(Files.readAllBytes(file), content)).isEqualTo(-1);
  }

  @Test
  void theReleasesVolumeAndCacheAreReadWithNoDownload() throws IOException {
    TestVolume volume = release.format("--enable-acl", "--compress=lz4");
    String described;
    try (Mount old = release.mount(volume, cache, "--enable-xattr")) {
      old.run(MAKE);
      described = old.run(DESCRIBE);
      Files.write(old.resolve("large"), LARGE);
      Files.write(old.resolve("uncached"), LARGE);
      release.command("warmup", old.resolve("large"), old.resolve("tree/deep")).output();
    }

    try (Mount current = Larder.mount(volume, cache, "--enable-xattr")) {
      long before = volume.bytesServed();
      assertHolds(current.resolve("large"), LARGE);
      assertThat(current.metric("larder_store_downloaded_bytes_total")).isZero();
      assertThat(volume.bytesServed()).isEqualTo(before);

      assertHolds(current.resolve("uncached"), LARGE);
      assertThat(current.metric("larder_store_downloaded_bytes_total")).isPositive();
      assertThat(current.run(DESCRIBE)).isEqualTo(described).contains("user.a=\"b\"", "user:9:r");
      current.run("echo more >>tree/hard; rm uncached");
      assertThat(current.resolve("tree/soft")).hasContent("text\nmore\n");
    }
    VolumeAudit.assertConsistentWithNoLeaks(volume);
  }

  @Test
  void theReleasesCacheOfABucketIsReadWithNoDownload() throws IOException {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    bucket.put("set/large", LARGE);
    try (Mount old = release.mountAt(Machine.scratch("mount"), bucket, "set", cache)) {
      release.command("warmup", old.resolve("large")).output();
    }
    try (Mount current = Larder.mount(bucket, "set", cache)) {
      assertHolds(current.resolve("large"), LARGE);
      assertThat(current.metric("larder_store_downloaded_bytes_total")).isZero();
      assertThat(current.metric("larder_cache_hit_bytes_total"))
          .isGreaterThanOrEqualTo(LARGE.length);
    }
  }

  @Test
  void blocksThatTheReleaseStagedAreReadAndUploaded() throws IOException {
    TestVolume volume = release.format();
    try (FaultProxy s3 = volume.s3Proxy()) {
      List<Object> flags = List.of(cache, "--bucket", s3.url());
      try (Mount old = release.mount(volume, flags, "--writeback", "--upload-delay=1h")) {
        Files.write(old.resolve("checkpoint"), LARGE);
        assertThat(old.metric("larder_store_uploaded_bytes_total")).isZero();
        ProcessHandle server = Larder.serverOf(old);
        old.daemon().kill();
        server.onExit().join();
      }
      s3.onPut(Action.HOLD);
      try (Mount current = Larder.mount(volume, flags)) {
        assertThat(current.metric("larder_staging_bytes")).isEqualTo(LARGE.length);
        assertHolds(current.resolve("checkpoint"), LARGE);
        s3.onPut(Action.PASS);
      }
    }
    try (Mount observer = volume.juiceFsWriter()) {
      assertHolds(observer.resolve("checkpoint"), LARGE);
    }
  }
}
