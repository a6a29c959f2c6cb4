package io.larder.e2e.recovery;

import static io.larder.testkit.Await.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Descriptor;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.FaultyS3;
import io.larder.testkit.FaultyS3.Fault;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.net.URI;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Iterator;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that an outage of Redis or S3 only pauses calls until {@code outage-timeout}, and what
 * happens after that.
 */
@Tag("long")
class OutageTest {
  private static final byte[] DATA = SeededBytes.bytes(1, 9 << 20);
  private static final Duration TIMEOUT = Duration.ofSeconds(40);

  private static CompletableFuture<Void> inBackground(Runnable work) {
    return CompletableFuture.runAsync(work, task -> Thread.ofPlatform().daemon().start(task));
  }

  private static void assertHasData(Path file) {
    try (Descriptor open = Descriptor.open(file, Descriptor.READ)) {
      assertThat(Arrays.mismatch(open.read(0, DATA.length + 1), DATA)).isEqualTo(-1);
    }
  }

  private static void awaitDegraded(Mount mount, String backend, int value) {
    await()
        .atMost(TIMEOUT)
        .until(() -> mount.metric("larder_degraded{backend=\"" + backend) == value);
  }

  @Test
  void during30SecondsOf503sAWriteWaitsAndCachedDataStaysReadableAcrossAKill()
      throws InterruptedException {
    TestVolume volume = Larder.format();
    try (var s3 = new FaultyS3(volume);
        Mount mount =
            Larder.mount(volume, "--bucket", s3.url(), "--get-timeout=1", "--put-timeout=6")) {
      DataSet.writeAt(mount.resolve("cached"), 0, DATA);
      Larder.command("warmup", mount.root()).output();
      s3.setRule(_ -> Fault.UNAVAILABLE);
      CompletableFuture<Void> save =
          inBackground(() -> DataSet.writeAt(mount.resolve("saved"), 0, DATA));
      awaitDegraded(mount, "uploads", 1);
      Larder.killServer(mount);
      assertHasData(mount.resolve("cached"));
      Thread.sleep(Duration.ofSeconds(28));
      assertThat(save).isNotDone();

      Set<String> stalled = ConcurrentHashMap.newKeySet();
      s3.setRule(method -> stalled.add(method) ? Fault.STALLED_BODY : Fault.NONE);
      assertThat(save).succeedsWithin(TIMEOUT);
      assertHasData(mount.resolve("saved"));
      assertThat(stalled).contains("PUT", "GET");
      awaitDegraded(mount, "uploads", 0);
      assertThat(mount.daemon().log())
          .contains("degraded: the bucket", "answered SlowDown", "uploads work again");
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(1);
    }
  }

  @Test
  void callsFailAfterTheOutageTimeoutAndWorkAgainWhenTheOutageEnds() throws IOException {
    TestVolume volume = Larder.format();
    try (var redis = new FaultProxy(volume.metaUrl());
        var s3 = new FaultyS3(volume);
        Mount mount =
            Larder.mount(
                volume.withMetaUrl(redis.url()), "--bucket", s3.url(), "--outage-timeout=2")) {
      s3.setRule(_ -> Fault.UNAVAILABLE);
      assertThatThrownBy(() -> Files.write(mount.resolve("file"), DATA))
          .hasMessageContaining("Input/output error");
      s3.setRule(_ -> Fault.NONE);
      redis.setRule(_ -> Action.CUT);
      assertThatThrownBy(() -> Files.createDirectory(mount.resolve("directory")))
          .hasMessageContaining("Input/output error");
      redis.setRule(_ -> Action.PASS);
      Files.write(mount.resolve("file"), DATA);
      assertHasData(mount.resolve("file"));
      assertThat(mount.daemon().log())
          .containsPattern("answered SlowDown; gave up after the outage-timeout of 2 s")
          .containsPattern("cannot reach Redis .*; gave up after");
    }
  }

  @Test
  void aSessionKeepsItsLocksThroughAnOutageShorterThanTheTimeout() {
    TestVolume volume = Larder.format();
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount partitioned = Larder.mount(volume.withMetaUrl(redis.url()), "--heartbeat=1");
        Mount other = Larder.mount(volume, "--heartbeat=1");
        // A process that is started during the outage would inherit the file, and wait to close it.
        Daemon leases =
            RedisServer.repeat(volume.metaUrl(), "ZRANGE", "allSessions", -1, -1, "WITHSCORES");
        Descriptor file =
            Descriptor.open(partitioned.resolve("file"), Descriptor.WRITE | Descriptor.CREATE)) {
      file.flock(true);
      redis.setRule(_ -> Action.CUT);
      await().until(() -> partitioned.daemon().log().contains("degraded: cannot reach Redis"));
      // Wait for several heartbeats of the other mount. Each is a chance for it to end the silent
      // mount's session.
      long before = leases.log().lines().distinct().count();
      await().until(() -> leases.log().lines().distinct().count() > before + 7);
      redis.setRule(_ -> Action.PASS);
      assertThat(Command.of("flock", "--nonblock", other.resolve("file"), "true").run().exitCode())
          .isEqualTo(1);
      file.write(0, DATA);
      Descriptor.callOrThrow("fsync", file.fd());
    }
  }

  @Test
  void handlesWithLocksOrUnlinkedFilesFailOnceTheSessionLeaseHasExpired() throws IOException {
    TestVolume volume = Larder.format("--trash-days=0");
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount partitioned =
            Larder.mount(volume.withMetaUrl(redis.url()), "--heartbeat=1", "--outage-timeout=1");
        Mount other = Larder.mount(volume, "--heartbeat=1");
        Descriptor plain =
            Descriptor.open(partitioned.resolve("plain"), Descriptor.WRITE | Descriptor.CREATE)) {
      Descriptor locked =
          Descriptor.open(partitioned.resolve("locked"), Descriptor.READ_WRITE | Descriptor.CREATE);
      Descriptor unlinked =
          Descriptor.open(
              partitioned.resolve("unlinked"), Descriptor.READ_WRITE | Descriptor.CREATE);
      locked.flock(true);
      Files.delete(partitioned.resolve("unlinked"));
      redis.setRule(_ -> Action.CUT);
      try (Descriptor next = Descriptor.open(other.resolve("locked"), Descriptor.WRITE)) {
        next.flock(true);
        next.write(0, "theirs".getBytes(UTF_8));
      }
      assertThatThrownBy(() -> locked.write(0, DATA)).hasMessageEndingWith("errno 5");
      await().until(() -> RedisServer.call(volume.metaUrl(), "ZCARD", "allSessions").equals("1"));
      redis.setRule(_ -> Action.PASS);
      partitioned.daemon().untilLogged("were lost with the mount's lease");
      Larder.killServer(partitioned);

      assertThatThrownBy(() -> locked.write(0, DATA)).hasMessageEndingWith("errno 5");
      assertThatThrownBy(() -> Descriptor.callOrThrow("ftruncate", locked.fd(), 0))
          .hasMessageEndingWith("errno 5");
      assertThatThrownBy(() -> locked.read(0, 1)).hasMessageEndingWith("errno 5");
      assertThatThrownBy(locked::close).hasMessageEndingWith("errno 5");
      assertThatThrownBy(() -> unlinked.read(0, 1)).hasMessageEndingWith("errno 116");
      unlinked.close();
      plain.write(0, DATA);
      assertThat(Command.script("flock locked cat locked").in(partitioned.root()).output())
          .isEqualTo("theirs");
    }
  }

  @Test
  void aWriteUnderALockThatRedisHasForgottenIsNeverStored() {
    TestVolume volume = Larder.format();
    try (Mount mount = Larder.mount(volume)) {
      String script =
          """
          import fcntl, os, subprocess, sys
          file = open('file', 'wb', buffering=0)
          fcntl.flock(file, fcntl.LOCK_EX)
          subprocess.run(['redis-cli', '-u', sys.argv[1], 'DEL', 'lockf%d' % os.fstat(file.fileno()).st_ino], check=True)
          file.write(b'unprotected')
          os.fsync(file.fileno())
          """;
      assertThat(
              Command.of("python3", "-c", script, volume.metaUrl().replace("//:", "//default:"))
                  .in(mount.root())
                  .run()
                  .err())
          .contains("Input/output error");
      assertThat(mount.resolve("file")).isEmptyFile();
    }
  }

  @Test
  void aListingContinuesAcrossARestartOfRedis() throws IOException {
    try (var redis = new RedisServer();
        Mount mount = Larder.mount(DataSet.flatVolume(redis, 5000));
        DirectoryStream<Path> listing = Files.newDirectoryStream(mount.root())) {
      Iterator<Path> entries = listing.iterator();
      var names = new ArrayList<Path>();
      IntStream.range(0, 1500).forEach(_ -> names.add(entries.next()));
      redis.whileStopped(() -> {});
      entries.forEachRemaining(names::add);
      assertThat(List.of(names.size(), Set.copyOf(names).size())).containsOnly(5000);
    }
  }

  @Test
  void rotatedCredentialsNeedNoRemountEvenIfTheOldOnesAreRevokedFirst() throws IOException {
    try (var redis = new RedisServer();
        var s3 = new S3Server()) {
      TestVolume volume = TestVolume.unformatted(redis, s3).format();
      Path secret = Machine.scratch("secret");
      Files.writeString(secret.resolve("meta-password"), RedisServer.PASSWORD);
      Files.writeString(secret.resolve("secret-key"), S3Server.SECRET_KEY);
      try (Mount mount =
          Larder.mount(
              volume.withMetaUrl(volume.metaUrl().replaceFirst("//.*@", "//")),
              "--secret-dir",
              secret,
              "--cache-size=0")) {
        DataSet.writeAt(mount.resolve("file"), 0, DATA);
        s3.replaceSecretKey("new MARKER key");
        CompletableFuture<Void> read = inBackground(() -> assertHasData(mount.resolve("file")));
        awaitDegraded(mount, "downloads", 1);
        Files.writeString(secret.resolve("secret-key"), "new MARKER key\n");
        assertThat(read).succeedsWithin(TIMEOUT);

        Command.script(
                "printf '%s\\n"
                    + "' 'CONFIG SET requirepass new-MARKER' 'CLIENT KILL TYPE normal' | redis-cli"
                    + " -u \"$1\"",
                volume.metaUrl().replace("//:", "//default:"))
            .output();
        CompletableFuture<Void> write =
            inBackground(() -> DataSet.writeAt(mount.resolve("later"), 0, DATA));
        mount.daemon().untilLogged("refused the user name or password");
        Files.writeString(secret.resolve("meta-password"), "new-MARKER");
        assertThat(write).succeedsWithin(TIMEOUT);

        Larder.killServer(mount);
        assertHasData(mount.resolve("later"));
        assertThat(mount.daemon().log() + Files.readString(mount.resolve(".stats")))
            .doesNotContain("MARKER", "ERROR");
      }
    }
  }

  @Test
  void aLockWhoseReleaseRedisHasLostIsReleasedAgain() {
    try (var redis = new RedisServer()) {
      TestVolume volume = TestVolume.unformatted(redis, S3Server.shared()).format();
      try (Mount mount = Larder.mount(volume)) {
        try (Descriptor file =
            Descriptor.open(mount.resolve("file"), Descriptor.WRITE | Descriptor.CREATE)) {
          file.flock(true);
          RedisServer.call(volume.metaUrl(), "SAVE");
        }
        await().until(() -> RedisServer.call(volume.metaUrl(), "KEYS", "lock*").isEmpty());

        redis.crashAndRestart();

        Command.of("flock", "--timeout=90", mount.resolve("file"), "true").output();
      }
    }
  }

  @Test
  void hundredsOfWaitingReadersDoNotBlockCachedReadsAndCanBeKilled() throws IOException {
    TestVolume volume = Larder.format();
    String programs =
        """
        import subprocess, sys, time
        def parked():
            return float([row for row in open('.stats') if row.startswith('larder_fuse_parked')][0].split()[-1])
        def read(number):
            direct = ['iflag=direct'] * (number % 2)
            return subprocess.Popen(['dd', f'if=cold-{number}', 'status=none', 'bs=1M', *direct], stdout=subprocess.PIPE)
        readers = [read(number) for number in range(200)]
        writer = subprocess.Popen(['dd', 'if=/dev/zero', 'of=new', 'bs=1k', 'count=1', 'conv=fsync'])
        while parked() < 152:
            time.sleep(0.1)
        subprocess.run(['dd', 'if=cached', 'of=/dev/null', 'iflag=direct', 'bs=1M'], check=True)
        subprocess.run(['cksum', 'cached'], check=True)
        for program in *readers[:100], writer:
            program.kill()
        for program in *readers[:100], writer:
            program.wait()
        print('the others are waiting', flush=True)
        assert all(program.communicate()[0] == b'cold' for program in readers[100:])
        """;
    try (var s3 = new FaultyS3(volume);
        Mount mount = Larder.mount(volume, "--bucket", s3.url())) {
      try (Mount other = Larder.mount(volume)) {
        for (int number = 0; number < 200; number++) {
          Files.writeString(other.resolve("cold-" + number), "cold");
        }
        DataSet.writeAt(other.resolve("cached"), 0, DATA);
      }
      Larder.command("warmup", mount.resolve("cached")).output();
      s3.setRule(_ -> Fault.UNAVAILABLE);
      try (Daemon job = Command.of("python3", "-c", programs).in(mount.root()).start()) {
        job.untilLogged("the others are waiting");
        Larder.killServer(mount);
        s3.setRule(_ -> Fault.NONE);
        assertThat(job.awaitExit()).as(job.log()).isZero();
      }
    }
  }

  @Test
  void aGroupClientsColdReadTimesOutWhileDataInTheGroupStaysReadable() throws IOException {
    TestVolume volume = Larder.format();
    try (Mount writer = Larder.mount(volume)) {
      DataSet.writeAt(writer.resolve("warm"), 0, DATA);
      Files.writeString(writer.resolve("cold"), "cold");
    }
    try (var s3 = new FaultyS3(volume);
        Daemon _ = Larder.cacheServer(volume, "--bucket", s3.url());
        Mount mount = Larder.groupClient(volume, "--bucket", s3.url(), "--outage-timeout=5s")) {
      Larder.warmGroup(volume, "/warm").output();
      s3.setRule(_ -> Fault.UNAVAILABLE);
      assertThat(inBackground(() -> assertHasData(mount.resolve("cold"))))
          .failsWithin(TIMEOUT)
          .withThrowableOfType(ExecutionException.class)
          .withMessageEndingWith("errno 5");
      assertHasData(mount.resolve("warm"));
    }
  }

  @Test
  void afterAManagedFailoverNothingIsDownloadedAgainAndMembersStayPresent() {
    try (var first =
            new RedisServer(
                "--masterauth", RedisServer.PASSWORD, "--repl-diskless-sync-delay", "0");
        var second = new RedisServer("--masterauth", RedisServer.PASSWORD)) {
      TestVolume direct = TestVolume.unformatted(first, S3Server.shared()).format();
      String promoted = second.newDatabase();
      try (Mount writer = Larder.mount(direct)) {
        DataSet.writeAt(writer.resolve("file"), 0, DATA);
      }
      replicate(promoted, direct.metaUrl());
      try (var address = new FaultProxy(direct.metaUrl());
          Daemon member =
              Larder.cacheServer(
                  direct.withMetaUrl(address.url()), "--heartbeat=1", "--backup-meta=0");
          Mount mount =
              Larder.groupClient(
                  direct.withMetaUrl(address.url()),
                  "--read-only",
                  "--heartbeat=1",
                  Larder.LONG_GROUP_TIMEOUTS)) {
        assertHasData(mount.resolve("file"));
        long served = direct.bytesServed();
        RedisServer.call(direct.metaUrl(), "WAIT", 1, 0);
        String incarnation = RedisServer.call(promoted, "HGET", "larder:v1:epoch", "name");

        // For a while, the address still points to the demoted server.
        RedisServer.call(promoted, "REPLICAOF", "NO", "ONE");
        replicate(direct.metaUrl(), promoted);
        mount.daemon().untilLogged("cached for this process only");
        assertHasData(mount.resolve("file"));

        address.redirectTo(promoted);
        await()
            .until(
                () ->
                    !RedisServer.call(promoted, "HGET", "larder:v1:epoch", "name")
                        .equals(incarnation));
        await()
            .until(
                () ->
                    RedisServer.call(direct.metaUrl(), "CLIENT", "LIST", "TYPE", "normal")
                            .lines()
                            .count()
                        == 1);
        assertHasData(mount.resolve("file"));
        assertThat(direct.bytesServed()).isEqualTo(served);
        await().until(() -> Larder.command("status", promoted).output().contains(" present "));
        assertThat(member.log()).doesNotContain("ERROR");
      }
    }
  }

  private static void replicate(String replicaUrl, String masterUrl) {
    URI master = URI.create(masterUrl);
    RedisServer.call(replicaUrl, "REPLICAOF", master.getHost(), master.getPort());
    await()
        .until(
            () ->
                RedisServer.call(replicaUrl, "INFO", "replication")
                    .contains("master_link_status:up"));
  }
}
