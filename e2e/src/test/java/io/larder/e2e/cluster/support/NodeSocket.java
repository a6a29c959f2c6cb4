package io.larder.e2e.cluster.support;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Base64;
import java.util.Map;

/**
 * Builds shell commands that call a node plugin as the kubelet would. They use curl, with gRPC
 * messages that this class encodes.
 */
public final class NodeSocket {
  public static final String PATH = "/var/lib/kubelet/plugins/csi.larder.io/csi.sock";

  private NodeSocket() {}

  /**
   * Returns a shell command for the node that calls NodePublishVolume and prints the gRPC status.
   */
  public static String publish(
      String id, String target, Map<String, String> attributes, String curlFlags) {
    var message = new ByteArrayOutputStream();
    message.writeBytes(field(1, id.getBytes(UTF_8)));
    message.writeBytes(field(4, target.getBytes(UTF_8)));
    // The volume capability: a mount, with the access mode MULTI_NODE_MULTI_WRITER.
    message.writeBytes(field(5, field(2), field(3, new byte[] {1 << 3, 5})));
    attributes.forEach(
        (key, value) ->
            message.writeBytes(
                field(8, field(1, key.getBytes(UTF_8)), field(2, value.getBytes(UTF_8)))));
    return call("NodePublishVolume", message.toByteArray(), curlFlags);
  }

  public static String unpublish(String id, String target) {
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

  /** Encodes a length-delimited Protocol Buffers field. */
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
