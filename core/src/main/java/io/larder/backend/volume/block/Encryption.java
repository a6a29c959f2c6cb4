package io.larder.backend.volume.block;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.US_ASCII;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Pem;
import io.larder.base.Sensitive;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.lang.foreign.MemorySegment;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import java.security.Key;
import java.security.KeyFactory;
import java.security.ProviderException;
import java.security.PublicKey;
import java.security.interfaces.RSAPrivateCrtKey;
import java.security.spec.AlgorithmParameterSpec;
import java.security.spec.MGF1ParameterSpec;
import java.security.spec.RSAPublicKeySpec;
import java.util.Optional;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.IvParameterSpec;
import javax.crypto.spec.OAEPParameterSpec;
import javax.crypto.spec.PSource;
import javax.crypto.spec.SecretKeySpec;

/**
 * Encrypts each object with its own key, which is wrapped with the volume's RSA key. An object
 * consists of the wrapped key's length (2 bytes), the nonce's length (1 byte), the wrapped key, the
 * nonce, and the ciphertext.
 */
public final class Encryption {
  /** Enough for an RSA key of 16,384 bits. */
  static final int MAX_OVERHEAD_BYTES = 2100;

  private static final int KEY_BYTES = 32;
  private static final int NONCE_BYTES = 12;
  private static final int TAG_BYTES = 16;
  private static final OAEPParameterSpec WRAPPING =
      new OAEPParameterSpec(
          "SHA-256",
          "MGF1",
          MGF1ParameterSpec.SHA256,
          new PSource.PSpecified("keys".getBytes(US_ASCII)));

  /**
   * Data is encrypted in small pieces, so that the JIT compiles the ciphers' loops to the
   * processor's own instructions.
   */
  private static final int PIECE_BYTES = 16 << 10;

  private final RSAPrivateCrtKey privateKey;
  private final PublicKey publicKey;
  private final boolean chacha;

  public Encryption(Sensitive pem, Sensitive passphrase, String algorithm) {
    if (!(Pem.privateKey(pem, passphrase, "the volume's encryption key")
        instanceof RSAPrivateCrtKey rsa)) {
      throw LarderException.unsupported("the volume's encryption key is not an RSA key");
    }
    privateKey = rsa;
    chacha = algorithm.equals(VolumeSettings.CHACHA);
    try {
      publicKey =
          KeyFactory.getInstance("RSA")
              .generatePublic(new RSAPublicKeySpec(rsa.getModulus(), rsa.getPublicExponent()));
    } catch (GeneralSecurityException e) {
      throw LarderException.system("use the volume's encryption key", e);
    }
  }

  /** Returns empty if the volume is not encrypted. */
  public static Optional<Encryption> of(VolumeSettings settings, Sensitive passphrase) {
    return Optional.of(settings.encryptionKey())
        .filter(pem -> !pem.isEmpty())
        .map(pem -> new Encryption(pem, passphrase, settings.encryptionAlgorithm()));
  }

  /**
   * Whether these first three bytes are the header of an encrypted object. Text and gzip data never
   * begin that way.
   */
  public static boolean looksEncrypted(byte[] start) {
    return start.length == 3
        && start[0] >= 0
        && start[0] <= MAX_OVERHEAD_BYTES >> 8
        && start[2] == NONCE_BYTES;
  }

  public byte[] seal(MemorySegment plain) {
    try {
      byte[] key = Hashing.randomBytes(KEY_BYTES);
      byte[] nonce = Hashing.randomBytes(NONCE_BYTES);
      byte[] wrapped = rsa(Cipher.ENCRYPT_MODE, publicKey).doFinal(key);
      byte[] sealed =
          new byte
              [Math.toIntExact(3 + wrapped.length + NONCE_BYTES + plain.byteSize() + TAG_BYTES)];
      ByteBuffer out =
          ByteBuffer.wrap(sealed)
              .putChar((char) wrapped.length)
              .put((byte) NONCE_BYTES)
              .put(wrapped)
              .put(nonce);
      Cipher cipher = cipher(Cipher.ENCRYPT_MODE, key, nonce);
      for (long at = 0; at < plain.byteSize(); at += PIECE_BYTES) {
        cipher.update(
            plain.asSlice(at, Math.min(PIECE_BYTES, plain.byteSize() - at)).asByteBuffer(), out);
      }
      cipher.doFinal(ByteBuffer.allocate(0), out);
      return sealed;
    } catch (GeneralSecurityException e) {
      throw LarderException.system("encrypt an object", e);
    }
  }

  /** As {@link #seal}, for an object that is not held in memory. The caller finishes the stream. */
  public CipherStream sealTo(OutputStream out) throws IOException {
    byte[] key = Hashing.randomBytes(KEY_BYTES);
    byte[] nonce = Hashing.randomBytes(NONCE_BYTES);
    try {
      byte[] wrapped = rsa(Cipher.ENCRYPT_MODE, publicKey).doFinal(key);
      var header = new DataOutputStream(out);
      header.writeShort(wrapped.length);
      header.writeByte(NONCE_BYTES);
      header.write(wrapped);
      header.write(nonce);
    } catch (GeneralSecurityException e) {
      throw LarderException.system("encrypt an object", e);
    }
    return new CipherStream(true, chacha, key, nonce, out);
  }

  /**
   * As {@link #open}, for an object that is not held in memory. If it returns false, its output
   * must be discarded.
   */
  public boolean openTo(InputStream sealed, OutputStream out) throws IOException {
    try {
      var header = new DataInputStream(sealed);
      byte[] wrapped = new byte[header.readUnsignedShort()];
      byte[] nonce = new byte[header.readUnsignedByte()];
      header.readFully(wrapped);
      header.readFully(nonce);
      byte[] key = rsa(Cipher.DECRYPT_MODE, privateKey).doFinal(wrapped);
      var plain = new CipherStream(false, chacha, key, nonce, out);
      sealed.transferTo(plain);
      return plain.finish();
    } catch (GeneralSecurityException | EOFException | IllegalArgumentException _) {
      return false;
    }
  }

  /** Decrypts an object. Returns empty if it is damaged, or was encrypted with another key. */
  public Optional<byte[]> open(MemorySegment sealed) {
    try {
      ByteBuffer in = sealed.asByteBuffer();
      byte[] wrapped = new byte[in.getChar()];
      byte[] nonce = new byte[in.get() & 0xff];
      in.get(wrapped).get(nonce);
      byte[] key = rsa(Cipher.DECRYPT_MODE, privateKey).doFinal(wrapped);
      return Optional.of(
          cipher(Cipher.DECRYPT_MODE, key, nonce)
              .doFinal(sealed.asSlice(in.position()).toArray(JAVA_BYTE)));
    } catch (GeneralSecurityException
        | BufferUnderflowException
        | IllegalArgumentException
        | ProviderException e) {
      return Optional.empty();
    }
  }

  private static Cipher rsa(int mode, Key key) throws GeneralSecurityException {
    Cipher cipher = Cipher.getInstance("RSA/ECB/OAEPPadding");
    cipher.init(mode, key, WRAPPING);
    return cipher;
  }

  private Cipher cipher(int mode, byte[] key, byte[] nonce) throws GeneralSecurityException {
    Cipher cipher =
        chacha ? Cipher.getInstance("ChaCha20-Poly1305") : Cipher.getInstance("AES/GCM/NoPadding");
    AlgorithmParameterSpec parameters =
        chacha ? new IvParameterSpec(nonce) : new GCMParameterSpec(8 * TAG_BYTES, nonce);
    cipher.init(mode, new SecretKeySpec(key, chacha ? "ChaCha20" : "AES"), parameters);
    return cipher;
  }
}
