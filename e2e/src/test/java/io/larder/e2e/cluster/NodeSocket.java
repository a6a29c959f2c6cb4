package io.larder.e2e.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Base64;
import java.util.Map;

/**
 * Calls the first node's plugin as a kubelet would, with curl and messages that are put together
 * here.
 */
final class NodeSocket {
  static final String PATH = "/var/lib/kubelet/plugins/csi.larder.io/csi.sock";

  private NodeSocket() {}

  /** A shell command for the node that prints the call's gRPC status. */
  static String publish(
      String id, String target, Map<String, String> attributes, String curlFlags) {
    var message = new ByteArrayOutputStream();
    message.writeBytes(field(1, id.getBytes(UTF_8)));
    message.writeBytes(field(4, target.getBytes(UTF_8)));
    message.writeBytes(
        field(5, field(2), field(3, new byte[] {1 << 3, 5}))); // A mount, for many writers.
    attributes.forEach(
        (key, value) ->
            message.writeBytes(
                field(8, field(1, key.getBytes(UTF_8)), field(2, value.getBytes(UTF_8)))));
    return call("NodePublishVolume", message.toByteArray(), curlFlags);
  }

  static String unpublish(String id, String target) {
    return call(
        "NodeUnpublishVolume",
        joined(field(1, id.getBytes(UTF_8)), field(2, target.getBytes(UTF_8))),
        "--max-time 10");
  }

  private static String call(String method, byte[] message, String curlFlags) {
    byte[] frame =
        ByteBuffer.allocate(5 + message.length)
            .put((byte) 0)
            .putInt(message.length)
            .put(message)
            .array();
    return "echo %s | base64 -d | curl -s %s --http2-prior-knowledge --unix-socket %s -H 'Content-Type: application/grpc' -H 'TE: trailers' --data-binary @- -o /dev/null -D - http://localhost/csi.v1.Node/%s | tr -d '\\r' | sed -n 's/^grpc-status: //p'"
        .formatted(Base64.getEncoder().encodeToString(frame), curlFlags, PATH, method);
  }

  private static byte[] field(int number, byte[]... parts) {
    byte[] value = joined(parts);
    byte[] length =
        value.length < 128
            ? new byte[] {(byte) value.length}
            : new byte[] {(byte) (value.length | 128), (byte) (value.length >> 7)};
    return joined(new byte[] {(byte) (number << 3 | 2)}, length, value);
  }

  private static byte[] joined(byte[]... parts) {
    var all = new ByteArrayOutputStream();
    Arrays.stream(parts).forEach(all::writeBytes);
    return all.toByteArray();
  }
}
