package io.larder.group.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Hashing;
import io.larder.base.Sensitive;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;

/**
 * The first exchange on a connection. The two sides negotiate a version and capabilities, and each
 * proves that it knows the group's secret.
 *
 * <p>A proof is an HMAC over the greetings and capabilities exchanged so far, the member's id and
 * the volume. It therefore also fails if the client has reached another member or volume than it
 * meant to, or if the exchange was altered on the way.
 *
 * <p>The greetings have the same layout in every version, because they are sent before the version
 * is known.
 */
public final class Handshake {
  private static final int MAGIC = 0x4c524452; // "LRDR"

  /** A member sends this in place of a version when it cannot take the connection. */
  private static final int BUSY_VERSION = 0;

  private static final int NONCE_BYTES = 16;
  private static final int GREETING_BYTES = Integer.BYTES + Short.BYTES + NONCE_BYTES;
  private static final int PROOF_BYTES = 32;

  /** Thrown on the client when the member cannot take another connection. */
  public static final class BusyException extends IOException {}

  private final PeerConnection connection;
  private final PeerProtocol supported;
  private final Sensitive secret;
  private final String memberAndVolume;

  /** The greetings and capabilities that both sides have sent, which the proofs cover. */
  private final ByteArrayOutputStream transcript = new ByteArrayOutputStream();

  private final ByteArrayOutputStream unsent = new ByteArrayOutputStream();

  public Handshake(
      PeerConnection connection,
      PeerProtocol supported,
      Sensitive secret,
      String memberId,
      String volume) {
    this.connection = connection;
    this.supported = supported;
    this.secret = secret;
    this.memberAndVolume = memberId + " " + volume;
  }

  /** Replaces the member's side of the handshake when it cannot take another connection. */
  public static void refuseAsBusy(PeerConnection connection) throws IOException {
    connection.write(ByteBuffer.wrap(greeting(BUSY_VERSION)));
  }

  /** Runs the client's side of the handshake, and returns the negotiated protocol. */
  public PeerProtocol asClient() throws IOException {
    append(greeting(supported.newestVersion()));
    flush();
    int version = readGreeting();
    if (version == BUSY_VERSION) {
      throw new BusyException();
    } else if (!supported.supports(version)) {
      throw versionMismatch(version);
    }
    PeerProtocol negotiated = readCapabilities(version);
    verifyProof("member");
    appendCapabilities(version);
    sendProof("client");
    return negotiated;
  }

  /** Runs the member's side of the handshake, and returns the negotiated protocol. */
  public PeerProtocol asMember() throws IOException {
    int offered = readGreeting();
    int version = Math.clamp(offered, supported.oldestVersion(), supported.newestVersion());
    append(greeting(version));
    if (offered < version) {
      flush(); // The client learns which version it would need.
      throw versionMismatch(offered);
    }
    appendCapabilities(version);
    sendProof("member");
    PeerProtocol negotiated = readCapabilities(version);
    verifyProof("client");
    return negotiated;
  }

  private ProtocolException versionMismatch(int version) {
    boolean isTooOld = version < supported.oldestVersion();
    return new ProtocolException(
        "it speaks version %d of the peer protocol%s, and this process speaks %s; upgrade %s"
            .formatted(
                version,
                isTooOld ? " at most" : " at least",
                supported.describeVersions(),
                isTooOld ? "it" : "this process"));
  }

  private static byte[] greeting(int version) {
    return ByteBuffer.allocate(GREETING_BYTES)
        .putInt(MAGIC)
        .putShort((short) version)
        .put(Hashing.randomBytes(NONCE_BYTES))
        .array();
  }

  /** Returns the version that the greeting names. */
  private int readGreeting() throws IOException {
    ByteBuffer greeting = read(GREETING_BYTES);
    int magic = greeting.getInt();
    int version = greeting.getShort();
    if (magic != MAGIC || version < 0) {
      throw new ProtocolException("it does not speak Larder's protocol");
    }
    return version;
  }

  private void appendCapabilities(int version) {
    if (!PeerProtocol.VERSION_1.supports(version)) {
      append(ByteBuffer.allocate(Long.BYTES).putLong(supported.capabilities()).array());
    }
  }

  private PeerProtocol readCapabilities(int version) throws IOException {
    return supported.negotiate(
        version,
        PeerProtocol.VERSION_1.supports(version)
            ? PeerProtocol.VERSION_1.capabilities()
            : read(Long.BYTES).getLong());
  }

  private void sendProof(String role) throws IOException {
    unsent.writeBytes(proof(role));
    flush();
  }

  private void verifyProof(String role) throws IOException {
    if (!MessageDigest.isEqual(connection.readBytes(PROOF_BYTES), proof(role))) {
      throw new ProtocolException(
          "it is another member, serves another volume, or does not know the group's secret");
    }
  }

  private byte[] proof(String role) {
    try {
      Mac mac = Mac.getInstance("HmacSHA256");
      mac.init(new SecretKeySpec(Hashing.sha256(secret.reveal()), "HmacSHA256"));
      mac.update(transcript.toByteArray());
      return mac.doFinal((role + " " + memberAndVolume).getBytes(UTF_8));
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("every JDK has HMAC-SHA256", e);
    }
  }

  private ByteBuffer read(int lengthBytes) throws IOException {
    byte[] bytes = connection.readBytes(lengthBytes);
    transcript.writeBytes(bytes);
    return ByteBuffer.wrap(bytes);
  }

  private void append(byte[] bytes) {
    transcript.writeBytes(bytes);
    unsent.writeBytes(bytes);
  }

  private void flush() throws IOException {
    connection.write(ByteBuffer.wrap(unsent.toByteArray()));
    unsent.reset();
  }
}
