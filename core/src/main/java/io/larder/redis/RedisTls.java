package io.larder.redis;

import io.larder.base.LarderException;
import io.larder.base.net.Trust;
import java.io.IOException;
import java.net.Socket;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.stream.Stream;
import javax.net.ssl.KeyManager;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLParameters;
import javax.net.ssl.SSLSocket;
import javax.net.ssl.TrustManager;
import org.jspecify.annotations.Nullable;

/** Sets up TLS for a {@code rediss://} URL, with the options in its query. */
final class RedisTls {

  private final KeyManager @Nullable [] keys;
  private final @Nullable String authorityFile;
  private final boolean verifies;
  private final String serverName;
  private String trustedCertificates;
  private SSLContext context;

  /** {@code caCertificates} is the PEM text of further authorities to trust, or empty. */
  RedisTls(Map<String, String> query, String caCertificates) {
    // The first name is JuiceFS's, which skips verification for any value, even "false". The second
    // is go-redis's.
    verifies =
        Stream.of("insecure-skip-verify", "skip_verify")
            .map(name -> query.getOrDefault(name, "false").toLowerCase(Locale.ROOT))
            .allMatch(List.of("false", "0")::contains);
    serverName = query.getOrDefault("tls-server-name", "");
    authorityFile = query.get("tls-ca-cert-file");
    try {
      keys = keyManagers(query.get("tls-cert-file"), query.get("tls-key-file"));
    } catch (GeneralSecurityException | IOException e) {
      throw LarderException.system("set up TLS for Redis", e);
    }
    trustedCertificates = caCertificates;
    context = newContext(caCertificates);
  }

  private SSLContext newContext(String caCertificates) {
    try {
      SSLContext created = SSLContext.getInstance("TLS");
      created.init(keys, new TrustManager[] {trustManager(caCertificates)}, null);
      return created;
    } catch (GeneralSecurityException | IOException e) {
      throw LarderException.system("set up TLS for Redis", e);
    }
  }

  /** A Secret's {@code ca.crt} changes when the server's authority is rotated. */
  private synchronized SSLContext contextFor(String caCertificates) {
    if (!caCertificates.equals(trustedCertificates)) {
      context = newContext(caCertificates);
      trustedCertificates = caCertificates;
    }
    return context;
  }

  /** Performs the handshake on a connected socket, and takes ownership of it. */
  Socket secure(Socket plain, RedisUrl.Server server, String caCertificates) throws IOException {
    String name = serverName.isEmpty() ? server.host() : serverName;
    var socket =
        (SSLSocket)
            contextFor(caCertificates)
                .getSocketFactory()
                .createSocket(plain, name, server.port(), true);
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
    return Trust.keyManagers(certificateFile, keyFile);
  }

  /** As in JuiceFS, a file that the URL names takes the place of all other authorities. */
  private TrustManager trustManager(String caCertificates)
      throws GeneralSecurityException, IOException {
    if (!verifies) {
      return Trust.unverified();
    }
    return authorityFile == null
        ? Trust.of(System.getenv(), caCertificates).manager()
        : Trust.only(Trust.read(Path.of(authorityFile), authorityFile));
  }
}
