package io.larder.backend.volume.format;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Hashing;
import io.larder.base.Sensitive;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.util.Arrays;
import java.util.Base64;
import java.util.Optional;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/**
 * Obfuscates the secrets in a volume's settings, as JuiceFS does. The key is derived from the UUID
 * that is stored beside them, so this only protects them from a casual glance.
 */
final class Obfuscation {
  private static final int NONCE_BYTES = 12;
  private static final int TAG_BITS = 128;

  private Obfuscation() {}

  static String hide(Sensitive secret, String uuid) {
    try {
      byte[] nonce = Hashing.randomBytes(NONCE_BYTES);
      byte[] sealed =
          cipher(Cipher.ENCRYPT_MODE, nonce, uuid).doFinal(secret.reveal().getBytes(UTF_8));
      return Base64.getEncoder()
          .encodeToString(
              ByteBuffer.allocate(NONCE_BYTES + sealed.length).put(nonce).put(sealed).array());
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("every JDK has AES-GCM", e);
    }
  }

  /** Returns empty if the text is damaged. */
  static Optional<Sensitive> reveal(String stored, String uuid) {
    try {
      byte[] sealed = Base64.getDecoder().decode(stored);
      Cipher cipher = cipher(Cipher.DECRYPT_MODE, Arrays.copyOf(sealed, NONCE_BYTES), uuid);
      return Optional.of(
          new Sensitive(
              new String(cipher.doFinal(sealed, NONCE_BYTES, sealed.length - NONCE_BYTES), UTF_8)));
    } catch (GeneralSecurityException | IllegalArgumentException e) {
      return Optional.empty();
    }
  }

  private static Cipher cipher(int mode, byte[] nonce, String uuid)
      throws GeneralSecurityException {
    var key =
        new SecretKeySpec(MessageDigest.getInstance("MD5").digest(uuid.getBytes(UTF_8)), "AES");
    Cipher cipher = Cipher.getInstance("AES/GCM/NoPadding");
    cipher.init(mode, key, new GCMParameterSpec(TAG_BITS, nonce));
    return cipher;
  }
}
