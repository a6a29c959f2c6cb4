package io.larder.handover;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.larder.os.PacketSocket;
import io.larder.os.Posix;
import java.util.List;

/**
 * Plays an FD store or a server of another build. It writes its JSON by hand, so that a change to
 * our records cannot change both sides of a test at once.
 */
record ScriptedPeer(PacketSocket socket) implements AutoCloseable {
  static final String RELEASE = "version: 2";

  /** A later build that still speaks this build's version. */
  static final String LATER =
      "version: 3, newestVersion: 4, capabilities: [unknown, 'refusal-reason'], unknownField: 1";

  /** A later build that has dropped this build's versions. */
  static final String TOO_NEW = "version: 4, newestVersion: 5, capabilities: ['refusal-reason']";

  /** Sends a message. {@code fields} holds its other fields, as lenient JSON without braces. */
  void send(String fields, String kind, String body, List<Integer> descriptors) {
    JsonObject message = JsonParser.parseString("{" + fields + "}").getAsJsonObject();
    message.addProperty("kind", kind);
    message.addProperty("body", body);
    socket.send(new PacketSocket.Packet(message.toString(), descriptors));
  }

  void send(String fields, String kind, String body) {
    send(fields, kind, body, List.of());
  }

  /** {@code summary} is the kind, the version and any capabilities, as in {@code LEAVE 3 [a]}. */
  record Received(String summary, String body, int descriptors) {}

  Received receive() {
    PacketSocket.Packet packet = socket.receive().orElseThrow();
    packet.descriptors().forEach(Posix::close);
    JsonObject message = JsonParser.parseString(packet.text()).getAsJsonObject();
    String summary =
        "%s %s%s %s"
            .formatted(
                message.get("kind").getAsString(),
                message.get("version"),
                message.has("newestVersion") ? "-" + message.get("newestVersion") : "",
                message.get("capabilities").toString().replace("\"", ""));
    return new Received(summary, message.get("body").getAsString(), packet.descriptors().size());
  }

  boolean isDisconnected() {
    return socket.receive().isEmpty();
  }

  @Override
  public void close() {
    socket.close();
  }
}
