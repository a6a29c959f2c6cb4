package io.larder.handover;

import static io.larder.handover.ScriptedPeer.RELEASE;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.ClaimChannel;
import io.larder.handover.claims.ClaimList;
import io.larder.os.PacketSocket;
import java.nio.file.Path;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Tests a server's client against scripted FD stores of older and newer builds. */
class FdStoreClientTest {
  private static final String AGREED = "version: 3, capabilities: ['refusal-reason']";
  private static final String ASSIGNMENT = FdStoreTest.ASSIGNMENT.encode();

  private final MountDescriptors descriptors = FdStoreTest.newDescriptors();
  private final BlockingQueue<String> commands = new LinkedBlockingQueue<>();
  private PacketSocket listener;
  private CompletableFuture<FdStoreClient> connecting;

  @BeforeEach
  void startServer(@TempDir Path directory) {
    Path socket = directory.resolve(FdStore.SOCKET_NAME);
    listener = PacketSocket.listen(socket);
    // A thread of its own, so that a client which a failed test leaves waiting holds up no other.
    connecting =
        CompletableFuture.supplyAsync(
            () -> FdStoreClient.connectAsServer(Environment.SYSTEM, socket),
            Thread.ofPlatform().daemon()::start);
  }

  @AfterEach
  void closeAll() {
    if (connecting.isDone() && !connecting.isCompletedExceptionally()) {
      connecting.join().close();
      connecting.join().descriptors().close();
    }
    listener.close();
    descriptors.close();
  }

  /**
   * Accepts the client and checks its greeting, which must be in version 2: the released FD store
   * refuses any other.
   */
  private ScriptedPeer accept(String greeting) {
    var fdStore = new ScriptedPeer(listener.accept().orElseThrow());
    assertThat(fdStore.receive().summary())
        .isEqualTo(
            greeting
                + " 2-3 [backing-files,checks,claims,images,killed-callers,own-threads,refusal-reason]");
    return fdStore;
  }

  private void startListening() {
    connecting
        .join()
        .startListening(
            new FdStoreClient.Listener() {
              @Override
              public void onCredentials(Access access) {
                commands.add("renew");
              }

              @Override
              public void onDismissed() {
                commands.add("leave");
              }

              @Override
              public CheckResult onCheck() {
                return new CheckResult(CheckResult.Verdict.STALE, "restored");
              }
            });
  }

  @Test
  void theReleasedFdStoreGetsOnlyItsOwnVersionAndItsCommandsAreDelivered()
      throws InterruptedException {
    try (ScriptedPeer fdStore = accept("HELLO")) {
      fdStore.send(RELEASE, "ASSIGN", ASSIGNMENT, descriptors.toList());
      assertThat(connecting.join().assignment().mountPoint()).isEqualTo("/mnt");
      assertThat(fdStore.receive().summary()).isEqualTo("REPORT 2 []");
      startListening();
      fdStore.send(RELEASE, "RENEW", ASSIGNMENT);
      fdStore.send(RELEASE, "LEAVE", "");
      assertThat(commands.poll(90, SECONDS)).isEqualTo("renew");
      assertThat(commands.poll(90, SECONDS)).isEqualTo("leave");
    }
  }

  @Test
  void theProtocolIsNegotiatedAgainWithEachNewFdStore() throws InterruptedException {
    try (ScriptedPeer first = accept("HELLO")) {
      first.send(AGREED, "ASSIGN", ASSIGNMENT, descriptors.toList());
      assertThat(first.receive().summary()).isEqualTo("REPORT 3 [refusal-reason]");
      startListening();
    }
    try (ScriptedPeer rolledBack = accept("HOLDING")) {
      assertThat(rolledBack.receive().summary()).isEqualTo("REPORT 2 []");
    }
    try (ScriptedPeer upgraded = accept("HOLDING")) {
      upgraded.send("version: 3, capabilities: [unknown]", "ACCEPT", "");
      upgraded.send("version: 3", "RENEW", ASSIGNMENT);
      assertThat(commands.poll(90, SECONDS)).isEqualTo("renew");
      connecting.join().reportPhase(ServerReport.Phase.SERVING, "");
      ScriptedPeer.Received report;
      do {
        report = upgraded.receive();
      } while (!report.body().contains("SERVING"));
      assertThat(report.summary()).isEqualTo("REPORT 3 []");
    }
  }

  @Test
  void claimsAreDeliveredAndThenForgottenIfTheNextFdStoreDoesNotKnowThem()
      throws InterruptedException {
    String knowsClaims = "version: 3, capabilities: [claims]";
    try (ScriptedPeer first = accept("HELLO")) {
      first.send(knowsClaims, "ASSIGN", ASSIGNMENT, descriptors.toList());
      startListening();
      first.send(knowsClaims, "CLAIMS", "{claims: [{namespace: ml, name: data}]}");
      first.send(knowsClaims, "RENEW", ASSIGNMENT);
      assertThat(commands.poll(90, SECONDS)).isEqualTo("renew");
      connecting
          .join()
          .claims()
          .listen(
              new ClaimChannel.Listener() {
                @Override
                public void onClaims(ClaimList list) {
                  commands.add(list.claims().size() + " claims");
                }

                @Override
                public void onIdentified(CallerIdentity.Answer answer) {
                  commands.add(answer.identity().pod());
                }
              });
      assertThat(commands.poll()).isEqualTo("1 claims");
      assertThat(connecting.join().claims().askAbout(42)).isTrue();
      first.send(knowsClaims, "IDENTITY", "{thread: 42, identity: {pod: 'ml/job', claims: []}}");
      assertThat(commands.poll(90, SECONDS)).isEqualTo("ml/job");
    }
    try (ScriptedPeer rolledBack = accept("HOLDING")) {
      rolledBack.send(AGREED, "ACCEPT", "");
      assertThat(commands.poll(90, SECONDS)).isEqualTo("0 claims");
      assertThat(connecting.join().claims().askAbout(42)).isFalse();
    }
  }

  @Test
  void aRefusalGivesItsReasonWhateverItsVersion() {
    try (ScriptedPeer fdStore = accept("HELLO")) {
      fdStore.send("version: 7", "REFUSE", "you are too old");
      assertThatThrownBy(connecting::join).hasMessageEndingWith("a mount: you are too old");
    }
  }

  @Test
  void anFdStoreThatDisconnectsIsNamedInTheError() {
    accept("HELLO").close();
    assertThatThrownBy(connecting::join).hasMessageEndingWith("a mount; its log says why");
  }

  @Test
  void anAssignmentInAVersionThatWasNotOfferedIsRefused() {
    try (ScriptedPeer fdStore = accept("HELLO")) {
      fdStore.send("version: 4", "ASSIGN", ASSIGNMENT, descriptors.toList());
      assertThatThrownBy(connecting::join).hasMessageContainingAll("versions 2 to 3", "version 4");
      assertThat(fdStore.isDisconnected()).isTrue();
    }
  }

  @Test
  void aCheckIsAnsweredWithItsNumber() {
    try (ScriptedPeer fdStore = accept("HELLO")) {
      fdStore.send(
          "version: 3, capabilities: [checks]", "ASSIGN", ASSIGNMENT, descriptors.toList());
      startListening();
      fdStore.send("version: 3", "CHECK", "7");

      ScriptedPeer.Received reply;
      do {
        reply = fdStore.receive();
      } while (reply.summary().startsWith("REPORT"));
      assertThat(reply.summary()).isEqualTo("CHECKED 3 [checks]");
      assertThat(reply.body())
          .isEqualTo("{\"request\":7,\"result\":{\"verdict\":\"STALE\",\"detail\":\"restored\"}}");
    }
  }
}
