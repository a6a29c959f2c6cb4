package io.larder.handover;

import static io.larder.handover.ScriptedPeer.LATER;
import static io.larder.handover.ScriptedPeer.RELEASE;
import static io.larder.handover.ScriptedPeer.TOO_NEW;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Json;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.Claim;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ClaimProvider;
import io.larder.handover.claims.ExceededQuota;
import io.larder.os.PacketSocket;
import io.larder.os.Posix;
import io.larder.os.Processes;
import java.lang.reflect.Proxy;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Tests an FD store on a real socket, with scripted servers of other builds and a timer that the
 * test advances.
 */
class FdStoreTest {
  static final MountAssignment ASSIGNMENT =
      new MountAssignment(
          Access.of(Map.of("metaurl", "redis://meta/1"), false), Options.NONE, "/mnt");

  private final Semaphore changes = new Semaphore(0);
  @TempDir Path directory;
  private FdStore fdStore;
  private Duration tickPeriod;
  private Runnable tick;

  static MountDescriptors newDescriptors() {
    return new MountDescriptors(Posix.createMemoryFile("device"), Posix.createMemoryFile("state"));
  }

  /**
   * The simulator cannot wait on a socket, so the threads are real and only the timer is replaced.
   */
  private Environment withManualTimer() {
    return (Environment)
        Proxy.newProxyInstance(
            getClass().getClassLoader(),
            new Class<?>[] {Environment.class},
            (_, method, arguments) -> {
              if (method.getName().equals("everyUntilInterrupted")) {
                tickPeriod = (Duration) arguments[1];
                tick = (Runnable) arguments[2];
                arguments[2] = (Runnable) () -> {};
              }
              return method.invoke(Environment.SYSTEM, arguments);
            });
  }

  private void start(MountDescriptors descriptors) {
    Path socket = directory.resolve(FdStore.SOCKET_NAME);
    fdStore =
        new FdStore(
            withManualTimer(),
            socket,
            descriptors,
            Options.NONE,
            () -> ASSIGNMENT,
            changes::release);
  }

  @AfterEach
  void closeFdStore() {
    fdStore.close();
  }

  private void advance(Duration time) {
    for (long i = time.dividedBy(tickPeriod); i > 0; i--) {
      tick.run();
    }
  }

  private ScriptedPeer connect() {
    return new ScriptedPeer(PacketSocket.connect(fdStore.socket()));
  }

  private void awaitChange() throws InterruptedException {
    assertThat(changes.tryAcquire(90, SECONDS)).isTrue();
  }

  private void report(ScriptedPeer server, ServerReport.Phase phase, String degradedReason)
      throws InterruptedException {
    var report =
        new ServerReport(ServerReport.Role.SERVER, "host", 1, phase, "", degradedReason, false);
    server.send(RELEASE, "REPORT", Json.write(report));
    awaitChange();
  }

  /** A node plugin whose threads all belong to one pod. */
  private static final class Plugin implements ClaimProvider {
    final BlockingQueue<ExceededQuota.Report> reports = new LinkedBlockingQueue<>();
    volatile List<Claim> claims = List.of(new Claim("ml", "data", 7));

    @Override
    public ClaimList claims() {
      return new ClaimList(claims, null);
    }

    @Override
    public CallerIdentity identify(int thread) {
      return new CallerIdentity("ml/job", claims);
    }

    @Override
    public void onQuotaExceeded(ExceededQuota.Report report) {
      reports.add(report);
    }
  }

  @Test
  void claimsAreSentOnChangeAndOnlyToAServerThatKnowsThem() throws InterruptedException {
    start(newDescriptors());
    var plugin = new Plugin();
    fdStore.announceClaims(plugin);
    String current = "version: 3, capabilities: [claims]";
    try (ScriptedPeer old = connect();
        ScriptedPeer server = connect()) {
      old.send("version: 3, capabilities: [images]", "HELLO", "");
      server.send(current, "HELLO", "");
      for (ScriptedPeer each : List.of(old, server)) {
        assertThat(each.receive().summary()).startsWith("ASSIGN");
        report(each, ServerReport.Phase.STARTING, "");
      }
      assertThat(server.receive().body())
          .isEqualTo(
              "{\"claims\":[{\"namespace\":\"ml\",\"name\":\"data\",\"directoryInode\":7}]}");

      advance(Duration.ofSeconds(1));
      var longest = new Claim("n".repeat(63), "c".repeat(253), Long.MAX_VALUE);
      plugin.claims = Collections.nCopies(ClaimList.MAX_CLAIMS, longest);
      advance(Duration.ofSeconds(1));
      assertThat(server.receive().body()).isEqualTo(Json.write(plugin.claims()));

      server.send(current, "IDENTIFY", "42");
      assertThat(server.receive().body())
          .startsWith("{\"thread\":42,\"identity\":{\"pod\":\"ml/job\"");
      var full =
          new ExceededQuota.Report(
              longest, new ExceededQuota(ExceededQuota.Scope.VOLUME, 0, 1, true));
      server.send(current, "QUOTA", Json.write(full));
      assertThat(plugin.reports.poll(90, SECONDS)).isEqualTo(full);

      fdStore.renewCredentials(ASSIGNMENT);
      assertThat(old.receive().summary()).startsWith("RENEW");
    }
  }

  @Test
  void theReleasedServerGetsOnlyItsOwnVersion() throws InterruptedException {
    start(newDescriptors());
    try (ScriptedPeer server = connect()) {
      server.send(RELEASE, "HELLO", "");
      assertThat(server.receive())
          .isEqualTo(new ScriptedPeer.Received("ASSIGN 2 []", ASSIGNMENT.encode(), 2));
      report(server, ServerReport.Phase.SERVING, "");
      fdStore.renewCredentials(ASSIGNMENT);
      fdStore.dismiss(fdStore.status().serving().orElseThrow());
      assertThat(server.receive().summary()).isEqualTo("RENEW 2 []");
      assertThat(server.receive().summary()).isEqualTo("LEAVE 2 []");
    }
  }

  @Test
  void theReleasedServerReturnsTheDescriptorsAndGetsNoMessageThatItDoesNotKnow()
      throws InterruptedException {
    start(null);
    try (ScriptedPeer server = connect();
        MountDescriptors descriptors = newDescriptors()) {
      server.send(RELEASE, "HOLDING", "", descriptors.toList());
      report(server, ServerReport.Phase.SERVING, "");
      assertThat(fdStore.status().descriptorState()).isEqualTo(MountStatus.DescriptorState.HELD);
      fdStore.renewCredentials(ASSIGNMENT);
      assertThat(server.receive().summary()).isEqualTo("RENEW 2 []");
    }
  }

  @Test
  void aServerIsToldOfAThreadBeforeItsFirstCallAndAgainWhenItHasEnded()
      throws InterruptedException {
    start(newDescriptors());
    try (ScriptedPeer server = connect()) {
      server.send("version: 2, newestVersion: 3, capabilities: [own-threads]", "HELLO", "");
      assertThat(server.receive().summary()).isEqualTo("ASSIGN 3 [own-threads]");
      report(server, ServerReport.Phase.SERVING, "");
      var id = new AtomicInteger();
      Thread.ofPlatform()
          .start(
              () -> {
                id.set(Processes.currentThreadId());
                FdStoreCalls.markThisThread();
              })
          .join();
      assertThat(HandoverMessage.Threads.decode(server.receive().body()).ids())
          .containsExactly(id.get());
      advance(tickPeriod);
      assertThat(HandoverMessage.Threads.decode(server.receive().body()).ids()).isEmpty();
    }
  }

  @Test
  void aLaterServerGetsTheVersionAndTheCapabilitiesThatBothHave() {
    start(null);
    try (ScriptedPeer holder = connect();
        ScriptedPeer next = connect();
        MountDescriptors descriptors = newDescriptors()) {
      holder.send(LATER, "HOLDING", "", descriptors.toList());
      assertThat(holder.receive().summary()).isEqualTo("ACCEPT 3 [refusal-reason]");
      next.send("version: 2, newestVersion: 9, capabilities: [unknown]", "HELLO", "");
      assertThat(next.receive().summary()).isEqualTo("ASSIGN 3 []");
    }
  }

  @Test
  void aServerWithNoCommonVersionIsToldSoAndGetsNoDescriptors() {
    start(newDescriptors());
    try (ScriptedPeer server = connect()) {
      server.send(TOO_NEW, "HELLO", "");
      ScriptedPeer.Received response = server.receive();
      assertThat(response.summary()).startsWith("REFUSE");
      assertThat(response.body()).contains("versions 2 to 3", "versions 4 to 5");
      assertThat(response.descriptors()).isZero();
      assertThat(server.isDisconnected()).isTrue();
      assertThat(fdStore.status().failure()).contains(response.body());
    }
  }

  @Test
  void aServerThatIsTooOldOrSendsWhatWasNotAgreedIsDisconnected() {
    start(newDescriptors());
    try (ScriptedPeer old = connect();
        ScriptedPeer odd = connect()) {
      old.send("version: 1", "HELLO", "");
      assertThat(old.isDisconnected()).isTrue();
      assertThat(fdStore.status().failure().orElseThrow()).contains("the other version 1");
      odd.send("version: 3", "UNKNOWN", "");
      assertThat(odd.isDisconnected()).isTrue();
      assertThat(fdStore.status().failure().orElseThrow())
          .contains("a kind that this Larder lacks");
    }
  }

  @Test
  void descriptorsThatNobodyReturnsAreLostAfterFiveSecondsAndAWaitingServerIsToldWhy() {
    start(null);
    var connecting =
        CompletableFuture.supplyAsync(
            () -> FdStoreClient.connectAsServer(Environment.SYSTEM, fdStore.socket()));
    advance(Duration.ofMillis(4500));
    assertThat(fdStore.status().descriptorState()).isEqualTo(MountStatus.DescriptorState.AWAITED);
    advance(Duration.ofMillis(500));
    assertThat(fdStore.status().descriptorState()).isEqualTo(MountStatus.DescriptorState.LOST);
    assertThatThrownBy(() -> connecting.get(90, SECONDS))
        .hasMessageContaining("did not hand over a mount: every process that held the mount");
  }

  @Test
  void aStalledServerIsAwaitedUntilItsFuseConnectionIsDead() throws InterruptedException {
    start(null);
    var isDead = new CompletableFuture<Boolean>();
    fdStore.markLive();
    fdStore.awaitDescriptorsWhileAlive(isDead::join);
    advance(Duration.ofHours(1));
    assertThat(fdStore.status().descriptorState()).isEqualTo(MountStatus.DescriptorState.AWAITED);
    assertThat(fdStore.status().isOverdue()).isFalse();
    isDead.complete(true);
    awaitChange();
    assertThat(fdStore.status().descriptorState()).isEqualTo(MountStatus.DescriptorState.LOST);
  }

  @Test
  void aServerIsFrozenAfterTwentySilentSecondsAndUntilItReports() throws InterruptedException {
    start(newDescriptors());
    try (ScriptedPeer server = connect()) {
      report(server, ServerReport.Phase.SERVING, "");
      advance(Duration.ofSeconds(20));
      assertThat(fdStore.status().serving().orElseThrow().isFrozen()).isFalse();
      advance(tickPeriod);
      assertThat(fdStore.status().serving().orElseThrow().isFrozen()).isTrue();
      report(server, ServerReport.Phase.SERVING, "slow");
      assertThat(fdStore.status().serving().orElseThrow().isFrozen()).isFalse();
    }
  }

  private void assertOverdueAfter(Duration time) {
    advance(time);
    assertThat(fdStore.status().isOverdue()).isFalse();
    advance(tickPeriod);
    assertThat(fdStore.status().isOverdue()).isTrue();
  }

  @Test
  void restartTimeoutRunsOnlyFromTheLossOfAServer() throws InterruptedException {
    start(newDescriptors());
    advance(Duration.ofHours(1));
    assertThat(fdStore.status().isOverdue()).isFalse();
    try (ScriptedPeer server = connect()) {
      report(server, ServerReport.Phase.SERVING, "");
    }
    awaitChange();
    assertOverdueAfter(Duration.ofMinutes(2));
  }

  @Test
  void anOutageExtendsTheRestartTimeoutByTheOutageTimeout() throws InterruptedException {
    start(newDescriptors());
    fdStore.markLive();
    try (ScriptedPeer server = connect()) {
      report(server, ServerReport.Phase.STARTING, "Redis is down");
      assertOverdueAfter(Duration.ofMinutes(12));
    }
  }

  @Test
  void theReleasedServerIsNotAskedForACheckAndItsMountCountsAsUnknown()
      throws InterruptedException {
    start(newDescriptors());
    try (ScriptedPeer server = connect()) {
      server.send(RELEASE, "HELLO", "");
      var _ = server.receive();
      report(server, ServerReport.Phase.SERVING, "");

      assertThat(fdStore.check(fdStore.status().serving().orElseThrow()))
          .isCompletedWithValue(CheckResult.OF_EARLIER_RELEASE);
      assertThat(fdStore.status().staleness()).isEmpty();
    }
  }

  @Test
  void eachCheckGetsItsOwnAnswerOrLearnsThatTheServerHasExited() throws InterruptedException {
    start(newDescriptors());
    CompletableFuture<CheckResult> first;
    try (ScriptedPeer server = connect()) {
      server.send("version: 2, newestVersion: 3, capabilities: [checks]", "HELLO", "");
      var _ = server.receive();
      report(server, ServerReport.Phase.SERVING, "");
      MountStatus.Server serving = fdStore.status().serving().orElseThrow();
      first = fdStore.check(serving);
      CompletableFuture<CheckResult> second = fdStore.check(serving);

      var _ = server.receive();
      int number = Integer.parseInt(server.receive().body());
      server.send(
          "version: 3", "CHECKED", Json.write(new CheckResult.Reply(number, CheckResult.CURRENT)));

      assertThat(second.join()).isEqualTo(CheckResult.CURRENT);
      assertThat(first).isNotDone();
    }
    assertThat(first.join().verdict()).isEqualTo(CheckResult.Verdict.UNANSWERED);
  }
}
