package io.larder.backend.volume.block;

import java.io.IOException;
import java.io.OutputStream;
import org.bouncycastle.crypto.InvalidCipherTextException;
import org.bouncycastle.crypto.engines.AESEngine;
import org.bouncycastle.crypto.modes.AEADCipher;
import org.bouncycastle.crypto.modes.ChaCha20Poly1305;
import org.bouncycastle.crypto.modes.GCMBlockCipher;
import org.bouncycastle.crypto.params.AEADParameters;
import org.bouncycastle.crypto.params.KeyParameter;

/**
 * Encrypts or decrypts a stream of any length. It uses Bouncy Castle, because the JDK's ciphers
 * keep a whole object in memory to decrypt it, and accept at most 2 GiB.
 */
public final class CipherStream extends OutputStream {
  private static final int TAG_BITS = 128;

  private final AEADCipher cipher;
  private final OutputStream out;

  CipherStream(boolean seals, boolean chacha, byte[] key, byte[] nonce, OutputStream out) {
    this.cipher =
        chacha ? new ChaCha20Poly1305() : GCMBlockCipher.newInstance(AESEngine.newInstance());
    this.out = out;
    cipher.init(seals, new AEADParameters(new KeyParameter(key), TAG_BITS, nonce));
  }

  @Override
  public void write(int value) throws IOException {
    write(new byte[] {(byte) value});
  }

  @Override
  public void write(byte[] bytes, int offset, int length) throws IOException {
    byte[] done = new byte[cipher.getUpdateOutputSize(length)];
    out.write(done, 0, cipher.processBytes(bytes, offset, length, done, 0));
  }

  /** Writes the final bytes. Returns false if the decrypted data fails authentication. */
  public boolean finish() throws IOException {
    byte[] rest = new byte[cipher.getOutputSize(0)];
    try {
      out.write(rest, 0, cipher.doFinal(rest, 0));
      return true;
    } catch (InvalidCipherTextException _) {
      return false;
    }
  }
}
