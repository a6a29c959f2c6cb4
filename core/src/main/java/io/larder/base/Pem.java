package io.larder.base;

import java.io.IOException;
import java.io.StringReader;
import java.security.PrivateKey;
import org.bouncycastle.asn1.pkcs.PrivateKeyInfo;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.openssl.PEMEncryptedKeyPair;
import org.bouncycastle.openssl.PEMKeyPair;
import org.bouncycastle.openssl.PEMParser;
import org.bouncycastle.openssl.jcajce.JcaPEMKeyConverter;
import org.bouncycastle.openssl.jcajce.JceOpenSSLPKCS8DecryptorProviderBuilder;
import org.bouncycastle.openssl.jcajce.JcePEMDecryptorProviderBuilder;
import org.bouncycastle.operator.OperatorCreationException;
import org.bouncycastle.pkcs.PKCS8EncryptedPrivateKeyInfo;
import org.bouncycastle.pkcs.PKCSException;

/** Parses private keys as OpenSSL writes them: PKCS#1 or PKCS#8, with or without a passphrase. */
public final class Pem {
  private Pem() {}

  /** Returns the first private key in the PEM text. Error messages refer to it as {@code what}. */
  public static PrivateKey privateKey(Sensitive pem, Sensitive passphrase, String what) {
    try (var parser = new PEMParser(new StringReader(pem.reveal()))) {
      for (Object item = parser.readObject(); item != null; item = parser.readObject()) {
        PrivateKeyInfo key =
            switch (item) {
              case PrivateKeyInfo plain -> plain;
              case PEMKeyPair pair -> pair.getPrivateKeyInfo();
              case PEMEncryptedKeyPair _, PKCS8EncryptedPrivateKeyInfo _ ->
                  unlock(item, passphrase, what);
              default -> null;
            };
        if (key != null) {
          return new JcaPEMKeyConverter().getPrivateKey(key);
        }
      }
    } catch (IOException | IllegalStateException | IllegalArgumentException e) {
      throw LarderException.invalid(what + " is a damaged PEM file");
    }
    throw LarderException.invalid(what + " holds no private key in PEM form");
  }

  private static PrivateKeyInfo unlock(Object locked, Sensitive passphrase, String what) {
    if (passphrase.isEmpty()) {
      throw new LarderException(
          Reason.STORE_DENIED, what + " needs a passphrase, and none was given");
    }
    char[] secret = passphrase.reveal().toCharArray();
    var provider = new BouncyCastleProvider();
    try {
      return locked instanceof PEMEncryptedKeyPair pair
          ? pair.decryptKeyPair(
                  new JcePEMDecryptorProviderBuilder().setProvider(provider).build(secret))
              .getPrivateKeyInfo()
          : ((PKCS8EncryptedPrivateKeyInfo) locked)
              .decryptPrivateKeyInfo(
                  new JceOpenSSLPKCS8DecryptorProviderBuilder()
                      .setProvider(provider)
                      .build(secret));
    } catch (IOException | OperatorCreationException | PKCSException | RuntimeException e) {
      throw new LarderException(Reason.STORE_DENIED, "the passphrase of " + what + " is wrong");
    }
  }
}
