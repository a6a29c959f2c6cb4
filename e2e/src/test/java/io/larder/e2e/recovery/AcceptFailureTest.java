package io.larder.e2e.recovery;

import static io.larder.testkit.Await.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Descriptor;
import io.larder.testkit.Mount;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that the supervisor keeps listening on its hand-over socket after {@code accept} has
 * failed.
 */
@Tag("long")
class AcceptFailureTest {
  private static final short AF_UNIX = 1;
  private static final int SOCK_SEQPACKET = 5;

  @Test
  void aSupervisorThatRanOutOfDescriptorsStillHandsItsMountOver() throws IOException {
    try (Mount mount = Larder.mount(Larder.format())) {
      Files.writeString(mount.resolve("file"), "kept");
      // The first server starts before the socket exists, so only a successor's arguments name it.
      Larder.killServer(mount);
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(1);
      String socket = List.of(Larder.serverOf(mount).info().arguments().orElseThrow()).getLast();
      long supervisor = mount.daemon().handle().pid();
      String limit =
          Command.of("prlimit", "--pid", supervisor, "--nofile", "--noheadings", "--output=SOFT")
              .output()
              .strip();

      Command.of("prlimit", "--pid", supervisor, "--nofile=3:").output();
      // The accept call that is already waiting has reserved its descriptor, so only the next call
      // fails.
      connectAndHangUp(socket);
      await().until(() -> mount.daemon().log().contains("accept a connection"));
      Command.of("prlimit", "--pid", supervisor, "--nofile=" + limit + ":").output();
      Larder.killServer(mount);

      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(2);
      assertThat(mount.resolve("file")).hasContent("kept");
    }
  }

  private static void connectAndHangUp(String path) {
    byte[] address =
        ByteBuffer.allocate(110)
            .order(ByteOrder.nativeOrder())
            .putShort(AF_UNIX)
            .put(path.getBytes(UTF_8))
            .array();
    try (var socket =
        new Descriptor(Descriptor.callOrThrow("socket", AF_UNIX, SOCK_SEQPACKET, 0))) {
      Descriptor.callOrThrow("connect", socket.fd(), address, address.length);
    }
  }
}
