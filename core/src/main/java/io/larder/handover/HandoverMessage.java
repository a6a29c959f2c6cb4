package io.larder.handover;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.os.PacketSocket;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * One packet between a server and its {@link FdStore}. It is sent as JSON to processes of other
 * releases, so the names of its components and kinds cannot change.
 *
 * <pre>
 * From the server                       From the FD store
 * HELLO                                 ASSIGN, with the descriptors
 * HOLDING, with the descriptors         ACCEPT (from version 3 on)
 * REPORT, on change and twice a second
 * CALLERS, threads that are waiting     KILLED, those that are being killed
 * REGISTER, with a backing file         RESULT, the backing id or -errno
 * UNREGISTER, a backing id              RESULT, 0 or -errno
 * IMAGE, with a validated image
 * IDENTIFY, a calling thread            IDENTITY, its pod and that pod's claims
 * QUOTA, a claim that has exceeded one
 *                                       CLAIMS, those that the mount serves, on change
 *                                       OWN_THREADS, those of its own that use the mount
 *                                       RENEW, with the current credentials
 *                                       LEAVE, upon which the server exits
 *                                       REFUSE, with a reason, before it disconnects
 * </pre>
 *
 * <p>A new server opens a connection with HELLO. A running server whose FD store has restarted
 * opens one with HOLDING. Both are greetings, which offer the server's {@link HandoverProtocol},
 * and the FD store's response states what is agreed. REFUSE is sent only to a server that has
 * offered that capability.
 *
 * @param version the protocol version in which this message is written
 * @param kind null if this build does not know the kind
 * @param newestVersion in a greeting, the newest version that the sender supports; absent in
 *     version 2
 * @param capabilities the capabilities that a greeting offers, or in other messages those that were
 *     agreed; absent in version 2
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
    KILLED,
    REGISTER,
    UNREGISTER,
    RESULT,
    IMAGE,
    CLAIMS,
    IDENTIFY,
    IDENTITY,
    QUOTA,
    OWN_THREADS,
    /** The FD store asks whether the mount is stale. The body is the request's number. */
    CHECK,
    /** The server answers with a {@link CheckResult.Reply}, after it has asked its back end. */
    CHECKED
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

  /** The body of {@code CALLERS}, {@code KILLED} and {@code OWN_THREADS}. */
  record Threads(List<Integer> ids) {
    /** The most thread ids that fit in one message. */
    static final int MAX = 2048;

    static Threads decode(String body) {
      return Json.read(body, Threads.class, "a list of threads");
    }
  }

  /** Returns the body of {@code UNREGISTER}, {@code RESULT} or {@code IDENTIFY}. */
  int number() {
    return Json.read(body, Integer.class, "a number in a hand-over message");
  }

  static HandoverMessage decode(PacketSocket.Packet packet) {
    return Json.read(packet.text(), HandoverMessage.class, "a hand-over message");
  }

  PacketSocket.Packet encode(List<Integer> descriptors) {
    return new PacketSocket.Packet(Json.write(this), descriptors);
  }

  /** The versions and capabilities that the sender supports, as far as this message shows them. */
  HandoverProtocol senderProtocol() {
    return new HandoverProtocol(
        version,
        newestVersion == null ? version : newestVersion,
        capabilities == null ? Set.of() : Set.copyOf(capabilities));
  }

  /**
   * Returns the kind. The other side may send only what was agreed, so an unknown kind is an error.
   */
  Kind knownKind() {
    if (kind == null) {
      throw LarderException.unsupported(
          "a hand-over message of version " + version + " is of a kind that this Larder lacks");
    }
    return kind;
  }
}
