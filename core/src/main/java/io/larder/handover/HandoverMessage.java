package io.larder.handover;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.os.PacketSocket;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * One packet between a server and its {@link FdStore}.
 *
 * <pre>
 * server: HELLO                           keeper: ASSIGN, with the descriptors
 * server: HOLDING, with the descriptors   keeper: ACCEPT (it has restarted; not in version 2)
 * server: REPORT, at each change and twice a second
 * server: CALLERS, threads that wait     keeper: KILLED, those of them that are being killed
 * keeper: RENEW, an assignment with the current credentials
 * keeper: LEAVE, upon which the server exits
 * keeper: REFUSE, with the reason, before it hangs up (if the server has that capability)
 * </pre>
 *
 * <p>HELLO and HOLDING are greetings, which offer the server's {@link HandoverProtocol}. The
 * keeper's answer states what is agreed.
 *
 * @param version the one that this message is written in
 * @param kind null if this build does not know it
 * @param newestVersion in a greeting, the newest that the sender speaks; absent from version 2's
 * @param capabilities those offered in a greeting, and else those agreed; absent from version 2's
 */
record HandoverMessage(
    int version,
    @Nullable Kind kind,
    String body,
    @Nullable Integer newestVersion,
    @Nullable List<String> capabilities) {

  enum Kind {
    HELLO,
    ASSIGN,
    HOLDING,
    ACCEPT,
    REPORT,
    RENEW,
    LEAVE,
    REFUSE,
    CALLERS,
    KILLED
  }

  static HandoverMessage greeting(Kind kind, HandoverProtocol offer) {
    return new HandoverMessage(
        offer.oldestVersion(),
        kind,
        "",
        offer.newestVersion(),
        offer.capabilities().stream().sorted().toList());
  }

  static HandoverMessage of(HandoverProtocol.Agreement agreed, Kind kind, String body) {
    return new HandoverMessage(
        agreed.version(), kind, body, null, List.copyOf(agreed.capabilities()));
  }

  /** The body of {@code CALLERS} and {@code KILLED}. */
  record Threads(List<Integer> ids) {
    /** More would not fit in a message. */
    static final int MAX = 2048;

    static Threads decode(String body) {
      return Json.read(body, Threads.class, "a list of threads");
    }
  }

  static HandoverMessage decode(PacketSocket.Packet packet) {
    return Json.read(packet.text(), HandoverMessage.class, "a hand-over message");
  }

  PacketSocket.Packet encode(List<Integer> descriptors) {
    return new PacketSocket.Packet(Json.write(this), descriptors);
  }

  /** What the sender speaks, as far as this message shows it. */
  HandoverProtocol senderProtocol() {
    return new HandoverProtocol(
        version,
        newestVersion == null ? version : newestVersion,
        capabilities == null ? Set.of() : Set.copyOf(capabilities));
  }

  /** A peer may send only what was agreed, so an unknown kind is an error. */
  Kind knownKind() {
    if (kind == null) {
      throw LarderException.unsupported(
          "a hand-over message of version " + version + " is of a kind that this Larder lacks");
    }
    return kind;
  }
}
