package io.larder.redis;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Pem;
import io.larder.base.Sensitive;
import io.larder.base.TextFiles;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.net.Socket;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import javax.net.ssl.KeyManager;
import javax.net.ssl.KeyManagerFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLParameters;
import javax.net.ssl.SSLSocket;
import javax.net.ssl.TrustManager;
import javax.net.ssl.TrustManagerFactory;
import javax.net.ssl.X509TrustManager;
import org.jspecify.annotations.Nullable;

/** Sets up TLS for a {@code rediss://} URL, with the options in its query. */
final class RedisTls {
  private static final char[] NO_PASSWORD = {};

  private final SSLContext context;
  private final boolean verifies;
  private final String serverName;

  RedisTls(Map<String, String> query) {
    // JuiceFS skips verification for any value of this option, even "false". Larder verifies the
    // certificate if the value is "false" or "0".
    verifies =
        List.of("false", "0")
            .contains(query.getOrDefault("insecure-skip-verify", "false").toLowerCase(Locale.ROOT));
    serverName = query.getOrDefault("tls-server-name", "");
    try {
      context = SSLContext.getInstance("TLS");
      context.init(
          keyManagers(query.get("tls-cert-file"), query.get("tls-key-file")),
          verifies
              ? trustManagers(query.get("tls-ca-cert-file"))
              : new TrustManager[] {new TrustAllManager()},
          null);
    } catch (GeneralSecurityException | IOException e) {
      throw LarderException.system("set up TLS for Redis", e);
    }
  }

  /** Performs the handshake on a connected socket, and takes ownership of it. */
  Socket secure(Socket plain, RedisUrl.Server server) throws IOException {
    String name = serverName.isEmpty() ? server.host() : serverName;
    var socket =
        (SSLSocket) context.getSocketFactory().createSocket(plain, name, server.port(), true);
    if (verifies) {
      SSLParameters parameters = socket.getSSLParameters();
      parameters.setEndpointIdentificationAlgorithm("HTTPS");
      socket.setSSLParameters(parameters);
    }
    socket.startHandshake();
    return socket;
  }

  private static KeyManager @Nullable [] keyManagers(
      @Nullable String certificateFile, @Nullable String keyFile)
      throws GeneralSecurityException, IOException {
    if (certificateFile == null && keyFile == null) {
      return null;
    } else if (certificateFile == null || keyFile == null) {
      throw LarderException.invalid("tls-cert-file and tls-key-file go together");
    }
    KeyStore store = emptyStore();
    store.setKeyEntry(
        "client",
        Pem.privateKey(new Sensitive(TextFiles.read(Path.of(keyFile))), Sensitive.NONE, keyFile),
        NO_PASSWORD,
        certificates(certificateFile));
    var factory = KeyManagerFactory.getInstance(KeyManagerFactory.getDefaultAlgorithm());
    factory.init(store, NO_PASSWORD);
    return factory.getKeyManagers();
  }

  private static TrustManager @Nullable [] trustManagers(@Nullable String file)
      throws GeneralSecurityException, IOException {
    if (file == null) {
      return null;
    }
    KeyStore store = emptyStore();
    for (Certificate certificate : certificates(file)) {
      store.setCertificateEntry("authority-" + store.size(), certificate);
    }
    var factory = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
    factory.init(store);
    return factory.getTrustManagers();
  }

  private static KeyStore emptyStore() throws GeneralSecurityException, IOException {
    KeyStore store = KeyStore.getInstance("PKCS12");
    store.load(null, NO_PASSWORD);
    return store;
  }

  private static Certificate[] certificates(String file) throws GeneralSecurityException {
    var pem = new ByteArrayInputStream(TextFiles.read(Path.of(file)).getBytes(UTF_8));
    Certificate[] found =
        CertificateFactory.getInstance("X.509")
            .generateCertificates(pem)
            .toArray(Certificate[]::new);
    if (found.length == 0) {
      throw LarderException.invalid(file + " holds no certificate in PEM form");
    }
    return found;
  }

  private static final class TrustAllManager implements X509TrustManager {
    @Override
    public void checkClientTrusted(X509Certificate[] chain, String type) {}

    @Override
    public void checkServerTrusted(X509Certificate[] chain, String type) {}

    @Override
    public X509Certificate[] getAcceptedIssuers() {
      return new X509Certificate[0];
    }
  }
}
