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
import io.larder.os.PacketSocket;
import io.larder.os.Posix;
import java.lang.reflect.Proxy;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A keeper on a real socket, with servers of other builds, and a clock that the test advances. */
class FdStoreTest {
  static final MountAssignment WORK =
      new MountAssignment(
          Access.of(Map.of("metaurl", "redis://meta/1"), false), Options.NONE, "/mnt");

  private final Semaphore changes = new Semaphore(0);
  @TempDir Path directory;
  private FdStore keeper;
  private Duration tickPeriod;
  private Runnable tick;

  static MountDescriptors newHandle() {
    return new MountDescriptors(Posix.createMemoryFile("device"), Posix.createMemoryFile("state"));
  }

  /** The simulator cannot wait on a socket, so threads are real, and only the timer is not. */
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

  private void start(MountDescriptors handle) {
    Path socket = directory.resolve(FdStore.SOCKET_NAME);
    keeper =
        new FdStore(withManualTimer(), socket, handle, Options.NONE, () -> WORK, changes::release);
  }

  @AfterEach
  void closeKeeper() {
    keeper.close();
  }

  private void advance(Duration time) {
    for (long i = time.dividedBy(tickPeriod); i > 0; i--) {
      tick.run();
    }
  }

  private ScriptedPeer connect() {
    return new ScriptedPeer(PacketSocket.connect(keeper.socket()));
  }

  private void awaitChange() throws InterruptedException {
    assertThat(changes.tryAcquire(90, SECONDS)).isTrue();
  }

  private void report(ScriptedPeer server, ServerReport.Phase phase, String trouble)
      throws InterruptedException {
    var report = new ServerReport(ServerReport.Role.SERVER, "host", 1, phase, "", trouble, false);
    server.send(RELEASE, "REPORT", Json.write(report));
    awaitChange();
  }

  @Test
  void theReleasesServerHearsOnlyItsOwnVersion() throws InterruptedException {
    start(newHandle());
    try (ScriptedPeer server = connect()) {
      server.send(RELEASE, "HELLO", "");
      assertThat(server.receive())
          .isEqualTo(new ScriptedPeer.Received("ASSIGN 2 []", WORK.encode(), 2));
      report(server, ServerReport.Phase.SERVING, "");
      keeper.renew();
      keeper.dismiss(keeper.status().serving().orElseThrow());
      assertThat(server.receive().summary()).isEqualTo("RENEW 2 []");
      assertThat(server.receive().summary()).isEqualTo("LEAVE 2 []");
    }
  }

  @Test
  void theReleasesServerBringsTheMountBackAndGetsNoAnswerThatItLacks() throws InterruptedException {
    start(null);
    try (ScriptedPeer server = connect();
        MountDescriptors handle = newHandle()) {
      server.send(RELEASE, "HOLDING", "", handle.descriptors());
      report(server, ServerReport.Phase.SERVING, "");
      assertThat(keeper.status().hold()).isEqualTo(MountStatus.Hold.HELD);
      keeper.renew();
      assertThat(server.receive().summary()).isEqualTo("RENEW 2 []");
    }
  }

  @Test
  void aLaterServerGetsTheVersionAndTheCapabilitiesThatBothHave() {
    start(null);
    try (ScriptedPeer holder = connect();
        ScriptedPeer next = connect();
        MountDescriptors handle = newHandle()) {
      holder.send(LATER, "HOLDING", "", handle.descriptors());
      assertThat(holder.receive().summary()).isEqualTo("ACCEPT 3 [refusal-reason]");
      next.send("version: 2, newestVersion: 9, capabilities: [unknown]", "HELLO", "");
      assertThat(next.receive().summary()).isEqualTo("ASSIGN 3 []");
    }
  }

  @Test
  void aServerWithNoCommonVersionIsToldSoAndGetsNoDescriptors() {
    start(newHandle());
    try (ScriptedPeer server = connect()) {
      server.send(TOO_NEW, "HELLO", "");
      ScriptedPeer.Received answer = server.receive();
      assertThat(answer.summary()).startsWith("REFUSE");
      assertThat(answer.body()).contains("versions 2 to 3", "versions 4 to 5");
      assertThat(answer.descriptors()).isZero();
      assertThat(server.isHungUpOn()).isTrue();
      assertThat(keeper.status().failure()).contains(answer.body());
    }
  }

  @Test
  void aServerThatIsTooOldOrSendsWhatWasNotAgreedIsHungUpOn() {
    start(newHandle());
    try (ScriptedPeer old = connect();
        ScriptedPeer odd = connect()) {
      old.send("version: 1", "HELLO", "");
      assertThat(old.isHungUpOn()).isTrue();
      assertThat(keeper.status().failure().orElseThrow()).contains("the other version 1");
      odd.send("version: 3", "UNKNOWN", "");
      assertThat(odd.isHungUpOn()).isTrue();
      assertThat(keeper.status().failure().orElseThrow()).contains("a kind that this Larder lacks");
    }
  }

  @Test
  void aMountThatNobodyBringsBackIsLostAfterFiveSecondsAndAWaitingServerHearsWhy() {
    start(null);
    var taking =
        CompletableFuture.supplyAsync(
            () -> FdStoreClient.take(Environment.SYSTEM, keeper.socket()));
    advance(Duration.ofMillis(4500));
    assertThat(keeper.status().hold()).isEqualTo(MountStatus.Hold.AWAITED);
    advance(Duration.ofMillis(500));
    assertThat(keeper.status().hold()).isEqualTo(MountStatus.Hold.LOST);
    assertThatThrownBy(() -> taking.get(90, SECONDS))
        .hasMessageContaining("did not hand over a mount: every process that held the mount");
  }

  @Test
  void aMountWhoseServerStandsStillIsAwaitedUntilItsConnectionIsDead() throws InterruptedException {
    start(null);
    var isDead = new CompletableFuture<Boolean>();
    keeper.markLive();
    keeper.awaitWhileAlive(isDead::join);
    advance(Duration.ofHours(1));
    assertThat(keeper.status().hold()).isEqualTo(MountStatus.Hold.AWAITED);
    assertThat(keeper.status().isOverdue()).isFalse();
    isDead.complete(true);
    awaitChange();
    assertThat(keeper.status().hold()).isEqualTo(MountStatus.Hold.LOST);
  }

  @Test
  void aServerIsFrozenAfterTwentySilentSecondsAndUntilItReports() throws InterruptedException {
    start(newHandle());
    try (ScriptedPeer server = connect()) {
      report(server, ServerReport.Phase.SERVING, "");
      advance(Duration.ofSeconds(20));
      assertThat(keeper.status().serving().orElseThrow().isFrozen()).isFalse();
      advance(tickPeriod);
      assertThat(keeper.status().serving().orElseThrow().isFrozen()).isTrue();
      report(server, ServerReport.Phase.SERVING, "slow");
      assertThat(keeper.status().serving().orElseThrow().isFrozen()).isFalse();
    }
  }

  private void assertOverdueAfter(Duration time) {
    advance(time);
    assertThat(keeper.status().isOverdue()).isFalse();
    advance(tickPeriod);
    assertThat(keeper.status().isOverdue()).isTrue();
  }

  @Test
  void restartTimeoutRunsOnlyFromTheLossOfAServer() throws InterruptedException {
    start(newHandle());
    advance(Duration.ofHours(1));
    assertThat(keeper.status().isOverdue()).isFalse();
    try (ScriptedPeer server = connect()) {
      report(server, ServerReport.Phase.SERVING, "");
    }
    awaitChange();
    assertOverdueAfter(Duration.ofMinutes(2));
  }

  @Test
  void aServerThatWaitsForRedisGetsOutageTimeoutMore() throws InterruptedException {
    start(newHandle());
    keeper.markLive();
    try (ScriptedPeer server = connect()) {
      report(server, ServerReport.Phase.STARTING, "Redis is away");
      assertOverdueAfter(Duration.ofMinutes(12));
    }
  }
}
