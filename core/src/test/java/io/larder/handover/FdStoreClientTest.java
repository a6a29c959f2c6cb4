package io.larder.handover;

import static io.larder.handover.ScriptedPeer.RELEASE;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.os.PacketSocket;
import java.nio.file.Path;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A server's link to keepers of other builds. */
class FdStoreClientTest {
  private static final String AGREED = "version: 3, capabilities: ['refusal-reason']";
  private static final String WORK = FdStoreTest.WORK.encode();

  private final MountDescriptors handle = FdStoreTest.newHandle();
  private final BlockingQueue<String> orders = new LinkedBlockingQueue<>();
  private PacketSocket listener;
  private CompletableFuture<FdStoreClient> taking;

  @BeforeEach
  void startServer(@TempDir Path directory) {
    Path socket = directory.resolve(FdStore.SOCKET_NAME);
    listener = PacketSocket.listen(socket);
    taking = CompletableFuture.supplyAsync(() -> FdStoreClient.take(Environment.SYSTEM, socket));
  }

  @AfterEach
  void closeAll() {
    if (taking.isDone() && !taking.isCompletedExceptionally()) {
      taking.join().close();
      taking.join().handle().close();
    }
    listener.close();
    handle.close();
  }

  /** The release's keeper refuses a greeting in any version but 2. */
  private ScriptedPeer accept(String greeting) {
    var keeper = new ScriptedPeer(listener.accept().orElseThrow());
    assertThat(keeper.receive().summary())
        .isEqualTo(greeting + " 2-3 [killed-callers,refusal-reason]");
    return keeper;
  }

  private void obey() {
    taking
        .join()
        .obey(
            new FdStoreClient.Orders() {
              @Override
              public void renew(Access access) {
                orders.add("renew");
              }

              @Override
              public void leave() {
                orders.add("leave");
              }
            });
  }

  @Test
  void theReleasesKeeperHearsOnlyItsOwnVersionAndIsObeyed() throws InterruptedException {
    try (ScriptedPeer keeper = accept("HELLO")) {
      keeper.send(RELEASE, "ASSIGN", WORK, handle.descriptors());
      assertThat(taking.join().assignment().mountPoint()).isEqualTo("/mnt");
      assertThat(keeper.receive().summary()).isEqualTo("REPORT 2 []");
      obey();
      keeper.send(RELEASE, "RENEW", WORK);
      keeper.send(RELEASE, "LEAVE", "");
      assertThat(orders.poll(90, SECONDS)).isEqualTo("renew");
      assertThat(orders.poll(90, SECONDS)).isEqualTo("leave");
    }
  }

  @Test
  void eachNextKeeperIsNegotiatedWithAnew() throws InterruptedException {
    try (ScriptedPeer first = accept("HELLO")) {
      first.send(AGREED, "ASSIGN", WORK, handle.descriptors());
      assertThat(first.receive().summary()).isEqualTo("REPORT 3 [refusal-reason]");
      obey();
    }
    try (ScriptedPeer rolledBack = accept("HOLDING")) {
      assertThat(rolledBack.receive().summary()).isEqualTo("REPORT 2 []");
    }
    try (ScriptedPeer upgraded = accept("HOLDING")) {
      upgraded.send("version: 3, capabilities: [unknown]", "ACCEPT", "");
      upgraded.send("version: 3", "RENEW", WORK);
      assertThat(orders.poll(90, SECONDS)).isEqualTo("renew");
      taking.join().enter(ServerReport.Phase.SERVING, "");
      ScriptedPeer.Received report;
      do {
        report = upgraded.receive();
      } while (!report.body().contains("SERVING"));
      assertThat(report.summary()).isEqualTo("REPORT 3 []");
    }
  }

  @Test
  void aRefusalGivesItsReasonWhateverItsVersion() {
    try (ScriptedPeer keeper = accept("HELLO")) {
      keeper.send("version: 7", "REFUSE", "you are too old");
      assertThatThrownBy(taking::join).hasMessageEndingWith("a mount: you are too old");
    }
  }

  @Test
  void aKeeperThatHangsUpIsNamed() {
    accept("HELLO").close();
    assertThatThrownBy(taking::join).hasMessageEndingWith("a mount; its log says why");
  }

  @Test
  void anAssignmentInAVersionThatWasNotOfferedIsRefused() {
    try (ScriptedPeer keeper = accept("HELLO")) {
      keeper.send("version: 4", "ASSIGN", WORK, handle.descriptors());
      assertThatThrownBy(taking::join).hasMessageContainingAll("versions 2 to 3", "version 4");
      assertThat(keeper.isHungUpOn()).isTrue();
    }
  }
}
