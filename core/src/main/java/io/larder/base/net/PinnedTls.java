package io.larder.base.net;

import io.larder.base.Hashing;
import java.io.IOException;
import java.math.BigInteger;
import java.security.GeneralSecurityException;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateException;
import java.security.cert.X509Certificate;
import java.time.Instant;
import java.util.Date;
import java.util.HexFormat;
import javax.net.ssl.KeyManager;
import javax.net.ssl.KeyManagerFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManager;
import javax.net.ssl.X509TrustManager;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.cert.jcajce.JcaX509CertificateConverter;
import org.bouncycastle.cert.jcajce.JcaX509v3CertificateBuilder;
import org.bouncycastle.operator.OperatorCreationException;
import org.bouncycastle.operator.jcajce.JcaContentSignerBuilder;
import org.jspecify.annotations.Nullable;

/**
 * TLS with certificate pinning, so that nobody has to issue or renew certificates. A server
 * generates a key when it starts, and publishes the digest of its certificate in a place that its
 * clients trust. They accept only that certificate.
 */
public final class PinnedTls {
  private final SSLContext context;
  private final String digest;

  private PinnedTls(KeyManager @Nullable [] keys, String digest, String registry)
      throws GeneralSecurityException {
    this.digest = digest;
    this.context = SSLContext.getInstance("TLS");
    context.init(keys, new TrustManager[] {new PinnedTrustManager(digest, registry)}, null);
  }

  /** Generates a key and a self-signed certificate for a server that is starting. */
  @SuppressWarnings("JavaUtilDate") // The certificate builder accepts only Date.
  public static PinnedTls forServer() {
    try {
      KeyPair pair = KeyPairGenerator.getInstance("EC").generateKeyPair();
      var name = new X500Name("CN=larder");
      X509Certificate certificate =
          new JcaX509CertificateConverter()
              .getCertificate(
                  new JcaX509v3CertificateBuilder(
                          name,
                          BigInteger.ONE,
                          Date.from(Instant.EPOCH),
                          Date.from(Instant.parse("9999-12-31T23:59:59Z")),
                          name,
                          pair.getPublic())
                      .build(
                          new JcaContentSignerBuilder("SHA384withECDSA").build(pair.getPrivate())));
      KeyStore store = KeyStore.getInstance("PKCS12");
      store.load(null, null);
      store.setKeyEntry("server", pair.getPrivate(), new char[0], new Certificate[] {certificate});
      KeyManagerFactory keys = KeyManagerFactory.getInstance("SunX509");
      keys.init(store, new char[0]);
      return new PinnedTls(keys.getKeyManagers(), digestOf(certificate), "this server");
    } catch (GeneralSecurityException | IOException | OperatorCreationException e) {
      throw new IllegalStateException("cannot make a TLS key", e);
    }
  }

  /**
   * Creates a client's context, which trusts only the certificate with this digest.
   *
   * @param registry where the digest was published, for error messages
   */
  public static PinnedTls forClient(String certificateDigest, String registry) {
    try {
      return new PinnedTls(null, certificateDigest, registry);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("every JDK has TLS", e);
    }
  }

  private static String digestOf(X509Certificate certificate) throws CertificateException {
    return HexFormat.of().formatHex(Hashing.sha256(certificate.getEncoded()));
  }

  /** Returns the SHA-256 of the server's certificate, in hexadecimal. */
  public String digest() {
    return digest;
  }

  public SSLContext context() {
    return context;
  }

  private record PinnedTrustManager(String digest, String registry) implements X509TrustManager {
    @Override
    public void checkServerTrusted(X509Certificate[] chain, String type)
        throws CertificateException {
      if (!digestOf(chain[0]).equals(digest)) {
        throw new CertificateException("its certificate is not the one in " + registry);
      }
    }

    @Override
    public void checkClientTrusted(X509Certificate[] chain, String type)
        throws CertificateException {
      throw new CertificateException("clients do not prove themselves with certificates");
    }

    @Override
    public X509Certificate[] getAcceptedIssuers() {
      return new X509Certificate[0];
    }
  }
}
