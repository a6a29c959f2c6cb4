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
 * Opens a connection. The two sides agree on a version and on capabilities, and each proves that it
 * knows the group's secret. A proof covers the greetings and capabilities so far, and the member
 * and the volume that were meant.
 *
 * <p>The greetings have the same layout in every version, as they are sent before the version is
 * known.
 */
public final class Handshake {
  private static final int MAGIC = 0x4c524452; // "LRDR"
  private static final int BUSY_VERSION = 0;
  private static final int NONCE_BYTES = 16;
  private static final int GREETING_BYTES = Integer.BYTES + Short.BYTES + NONCE_BYTES;
  private static final int PROOF_BYTES = 32;

  /** The member has no room for another connection. */
  public static final class BusyException extends IOException {}

  private final PeerConnection link;
  private final PeerProtocol ours;
  private final Sensitive secret;
  private final String memberAndVolume;
  private final ByteArrayOutputStream transcript = new ByteArrayOutputStream();
  private final ByteArrayOutputStream unsent = new ByteArrayOutputStream();

  public Handshake(
      PeerConnection link, PeerProtocol ours, Sensitive secret, String memberId, String volume) {
    this.link = link;
    this.ours = ours;
    this.secret = secret;
    this.memberAndVolume = memberId + " " + volume;
  }

  /** Tells a client that the member is busy. */
  public static void refuse(PeerConnection link) throws IOException {
    link.write(ByteBuffer.wrap(greeting(BUSY_VERSION)));
  }

  /** Returns what was agreed. */
  public PeerProtocol asClient() throws IOException {
    add(greeting(ours.newestVersion()));
    flush();
    int version = readGreeting();
    if (version == BUSY_VERSION) {
      throw new BusyException();
    } else if (!ours.speaks(version)) {
      throw mismatch(version);
    }
    PeerProtocol agreed = readCapabilities(version);
    checkProof("member");
    addCapabilities(version);
    sendProof("client");
    return agreed;
  }

  /** Returns what was agreed. */
  public PeerProtocol asMember() throws IOException {
    int offered = readGreeting();
    int version = Math.clamp(offered, ours.oldestVersion(), ours.newestVersion());
    add(greeting(version));
    if (offered < version) {
      flush(); // The client learns which version it would need.
      throw mismatch(offered);
    }
    addCapabilities(version);
    sendProof("member");
    PeerProtocol agreed = readCapabilities(version);
    checkProof("client");
    return agreed;
  }

  private ProtocolException mismatch(int version) {
    boolean isTooOld = version < ours.oldestVersion();
    return new ProtocolException(
        "it speaks version %d of the peer protocol%s, and this process speaks %s; upgrade %s"
            .formatted(
                version,
                isTooOld ? " at most" : " at least",
                ours.describeVersions(),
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

  private void addCapabilities(int version) {
    if (!PeerProtocol.VERSION_1.speaks(version)) {
      add(ByteBuffer.allocate(Long.BYTES).putLong(ours.capabilities()).array());
    }
  }

  private PeerProtocol readCapabilities(int version) throws IOException {
    return ours.agree(
        version,
        PeerProtocol.VERSION_1.speaks(version)
            ? PeerProtocol.VERSION_1.capabilities()
            : read(Long.BYTES).getLong());
  }

  private void sendProof(String role) throws IOException {
    unsent.writeBytes(proof(role));
    flush();
  }

  private void checkProof(String role) throws IOException {
    if (!MessageDigest.isEqual(link.readBytes(PROOF_BYTES), proof(role))) {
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
    byte[] bytes = link.readBytes(lengthBytes);
    transcript.writeBytes(bytes);
    return ByteBuffer.wrap(bytes);
  }

  private void add(byte[] bytes) {
    transcript.writeBytes(bytes);
    unsent.writeBytes(bytes);
  }

  private void flush() throws IOException {
    link.write(ByteBuffer.wrap(unsent.toByteArray()));
    unsent.reset();
  }
}
