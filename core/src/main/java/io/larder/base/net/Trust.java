package io.larder.base.net;

import io.larder.base.LarderException;
import io.larder.base.Pem;
import io.larder.base.Sensitive;
import io.larder.base.TextFiles;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.CertPathBuilderException;
import java.security.cert.CertPathValidatorException;
import java.security.cert.Certificate;
import java.security.cert.CertificateException;
import java.security.cert.CertificateExpiredException;
import java.security.cert.CertificateFactory;
import java.security.cert.CertificateNotYetValidException;
import java.util.ArrayList;
import java.util.Base64;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import javax.net.ssl.KeyManager;
import javax.net.ssl.KeyManagerFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLPeerUnverifiedException;
import javax.net.ssl.TrustManager;
import javax.net.ssl.TrustManagerFactory;
import javax.net.ssl.X509TrustManager;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The certificate authorities that a client trusts: those of the Java runtime, of the operating
 * system, of the files that {@link #FILE_VARIABLES} and {@code SSL_CERT_DIR} name, and of a Secret.
 * Each source adds to the others. Nothing is read before the first use, as most mounts need no TLS.
 */
public final class Trust {
  /** How to mend a certificate that is not trusted. It ends a sentence. */
  public static final String ADVICE =
      "name its authority's file in SSL_CERT_FILE, or put it in the Secret's key ca.crt";

  private static final Logger LOG = LoggerFactory.getLogger(Trust.class);

  private static final List<String> FILE_VARIABLES =
      List.of("AWS_CA_BUNDLE", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE");

  /** Where Debian, Red Hat, SUSE and Alpine keep their bundles. */
  private static final List<String> SYSTEM_BUNDLES =
      List.of(
          "/etc/ssl/certs/ca-certificates.crt",
          "/etc/pki/tls/certs/ca-bundle.crt",
          "/etc/ssl/ca-bundle.pem",
          "/etc/ssl/cert.pem");

  private static final Pattern CERTIFICATE =
      Pattern.compile("-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----([^-]*)-----END");

  private final Map<String, String> environment;
  private final String ownCertificates;
  private @Nullable X509TrustManager manager;
  private @Nullable SSLContext context;

  private Trust(Map<String, String> environment, String ownCertificates) {
    this.environment = environment;
    this.ownCertificates = ownCertificates;
  }

  /** {@code ownCertificates} is the PEM text of further authorities, or empty. */
  public static Trust of(Map<String, String> environment, String ownCertificates) {
    return new Trust(environment, ownCertificates);
  }

  public synchronized SSLContext context() {
    if (context == null) {
      try {
        SSLContext created = SSLContext.getInstance("TLS");
        created.init(null, new TrustManager[] {manager()}, null);
        context = created;
      } catch (GeneralSecurityException e) {
        throw LarderException.system("set up TLS", e);
      }
    }
    return context;
  }

  public synchronized X509TrustManager manager() {
    if (manager == null) {
      try {
        manager = only(authorities());
      } catch (GeneralSecurityException | IOException e) {
        throw LarderException.system("set up TLS", e);
      }
    }
    return manager;
  }

  /** Returns a manager that trusts these authorities and no others. */
  public static X509TrustManager only(Collection<Certificate> authorities)
      throws GeneralSecurityException, IOException {
    KeyStore store = emptyStore();
    int count = 0;
    for (Certificate authority : authorities) {
      store.setCertificateEntry("authority-" + count++, authority);
    }
    return managerOf(store);
  }

  /** Returns a manager that accepts every certificate for every host. */
  public static X509TrustManager unverified() {
    return new UnverifiedTrustManager();
  }

  /** Returns the managers that present a client's certificate. Both files are in PEM form. */
  public static KeyManager[] keyManagers(String certificateFile, String keyFile)
      throws GeneralSecurityException, IOException {
    char[] noPassword = {};
    KeyStore store = emptyStore();
    store.setKeyEntry(
        "client",
        Pem.privateKey(new Sensitive(TextFiles.read(Path.of(keyFile))), Sensitive.NONE, keyFile),
        noPassword,
        read(Path.of(certificateFile), certificateFile).toArray(Certificate[]::new));
    var factory = KeyManagerFactory.getInstance(KeyManagerFactory.getDefaultAlgorithm());
    factory.init(store, noPassword);
    return factory.getKeyManagers();
  }

  private static KeyStore emptyStore() throws GeneralSecurityException, IOException {
    KeyStore store = KeyStore.getInstance("PKCS12");
    store.load(null, null);
    return store;
  }

  /** With null, this returns the manager of the runtime's own store. */
  private static X509TrustManager managerOf(@Nullable KeyStore store)
      throws GeneralSecurityException {
    var factory = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
    factory.init(store);
    return (X509TrustManager) factory.getTrustManagers()[0];
  }

  private Set<Certificate> authorities() throws GeneralSecurityException, IOException {
    var found = new HashSet<Certificate>(List.of(managerOf(null).getAcceptedIssuers()));
    // The variables often name the system's bundle again, and a directory has links to each file.
    var seen = new HashSet<Path>();
    for (String variable : FILE_VARIABLES) {
      String file = environment.getOrDefault(variable, "");
      try {
        if (!file.isEmpty() && seen.add(realPath(Path.of(file)))) {
          found.addAll(read(Path.of(file), "the file " + file + " in " + variable));
        }
      } catch (LarderException e) {
        // Such a variable may be meant for another program, and the server may be trusted anyway.
        LOG.warn(e.getMessage());
      }
    }
    for (Path file : systemFiles()) {
      if (seen.add(realPath(file))) {
        found.addAll(readIfPossible(file));
      }
    }
    if (!ownCertificates.isEmpty()) {
      found.addAll(requireSome(parse(ownCertificates), "ca.crt"));
    }
    return found;
  }

  private List<Path> systemFiles() throws IOException {
    var files = new ArrayList<Path>();
    SYSTEM_BUNDLES.stream()
        .map(Path::of)
        .filter(Files::isReadable)
        .findFirst()
        .ifPresent(files::add);
    for (String directory : environment.getOrDefault("SSL_CERT_DIR", "").split(":", -1)) {
      if (!directory.isEmpty()
          && Files.isDirectory(Path.of(directory))
          && Files.isReadable(Path.of(directory))) {
        try (Stream<Path> listed = Files.list(Path.of(directory))) {
          listed.filter(Files::isRegularFile).forEach(files::add);
        }
      }
    }
    return files;
  }

  private static Path realPath(Path file) {
    try {
      return file.toRealPath();
    } catch (IOException _) {
      return file;
    }
  }

  private static List<Certificate> readIfPossible(Path file) {
    try {
      return read(file, file.toString());
    } catch (LarderException _) {
      return List.of();
    }
  }

  /** Reads a file in PEM form, or one certificate in DER form. {@code what} names it in errors. */
  public static List<Certificate> read(Path file, String what) {
    byte[] bytes;
    try {
      bytes = Files.readAllBytes(file);
    } catch (IOException e) {
      throw LarderException.invalid(what + " cannot be read: " + LarderException.describe(e));
    }
    List<Certificate> binary = decode(bytes).stream().toList();
    return !binary.isEmpty()
        ? binary
        : requireSome(
            parse(
                isText(bytes)
                    ? new String(bytes, StandardCharsets.ISO_8859_1)
                    : TextFiles.decode(bytes, what)),
            what);
  }

  /** Whether PEM's markers can be found without decoding, whatever encoding its comments have. */
  private static boolean isText(byte[] bytes) {
    return new String(bytes, StandardCharsets.ISO_8859_1).contains("-----BEGIN");
  }

  /**
   * Skips comments, keys and the odd certificate that Java rejects, all of which bundles contain.
   */
  private static List<Certificate> parse(String pem) {
    return CERTIFICATE
        .matcher(pem)
        .results()
        .flatMap(
            block -> {
              try {
                return decode(Base64.getMimeDecoder().decode(block.group(1))).stream();
              } catch (IllegalArgumentException _) {
                return Stream.empty();
              }
            })
        .toList();
  }

  private static Optional<Certificate> decode(byte[] der) {
    try {
      // Every certificate begins with the tag of a sequence. The factory would take PEM text too.
      return der.length > 0 && der[0] == 0x30
          ? Optional.of(
              CertificateFactory.getInstance("X.509")
                  .generateCertificate(new ByteArrayInputStream(der)))
          : Optional.empty();
    } catch (CertificateException _) {
      return Optional.empty();
    }
  }

  private static List<Certificate> requireSome(List<Certificate> found, String what) {
    if (found.isEmpty()) {
      throw LarderException.invalid(what + " holds no certificate in PEM form");
    }
    return found;
  }

  /**
   * If a connection failed because of the server's certificate, returns what is wrong with it, as
   * in "has a certificate that has expired". Trying again cannot mend that.
   */
  public static Optional<String> certificateProblem(Throwable failure) {
    String problem = null;
    for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
      if (cause instanceof CertificateExpiredException
          || cause instanceof CertificateNotYetValidException) {
        return Optional.of(
            "has a certificate that has expired or is not valid yet, by this host's clock");
      } else if (cause instanceof CertPathBuilderException
          || cause instanceof CertPathValidatorException) {
        problem = "has a certificate from an authority that is not trusted; " + ADVICE;
      } else if (cause instanceof CertificateException
          || cause instanceof SSLPeerUnverifiedException) {
        problem = "has a certificate that does not fit: " + cause.getMessage();
      }
    }
    return Optional.ofNullable(problem);
  }
}
