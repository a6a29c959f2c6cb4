package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.base.TextFiles;
import io.larder.base.net.Trust;
import io.larder.config.StoreOptions;
import io.larder.config.StoredAddress;
import io.larder.objectstore.StoreConfig;
import java.io.IOException;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.util.HashMap;
import java.util.function.Supplier;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLSocketFactory;
import javax.net.ssl.TrustManager;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Supplies the TLS sockets for one bucket. Beside the authorities of {@link Trust} it honours the
 * AWS profile's {@code ca_bundle}, and the parameters that JuiceFS takes in a bucket's address.
 */
final class S3Tls implements Supplier<SSLSocketFactory> {
  private static final Logger LOG = LoggerFactory.getLogger(S3Tls.class);

  private final Supplier<StoreConfig> current;
  private final AwsSettings settings;
  private final String authorityFile;
  private final String certificateFile;
  private final String keyFile;
  private final boolean verifies;

  private @Nullable SSLSocketFactory sockets;

  /**
   * The Secret's authorities at the last attempt to make {@link #sockets}, or null if one is due.
   */
  private @Nullable String loadedAuthorities;

  S3Tls(Supplier<StoreConfig> current, AwsSettings settings) {
    StoreConfig config = current.get();
    this.current = current;
    this.settings = settings;
    this.authorityFile = StoredAddress.parameter(config.bucket(), "ca-certs");
    this.certificateFile = StoredAddress.parameter(config.bucket(), "ssl-cert");
    this.keyFile = StoredAddress.parameter(config.bucket(), "ssl-key");
    this.verifies =
        !StoredAddress.parameter(config.bucket(), "tls-insecure-skip-verify")
            .matches("(?i)1|t|true");
    if (!(authorityFile + certificateFile + keyFile).isEmpty() && config.options().isOfTenant()) {
      throw LarderException.unsupported(
          "the bucket's address names files, which a Secret may not do; give the Secret a bucket"
              + " without them, and the authority in its key ca.crt");
    } else if (certificateFile.isEmpty() != keyFile.isEmpty()) {
      throw LarderException.invalid("ssl-cert and ssl-key go together");
    }
  }

  @Override
  public synchronized SSLSocketFactory get() {
    StoreOptions options = current.get().options();
    String authorities = options.get(StoreOptions.CA_CERTIFICATES);
    if (sockets == null) {
      sockets = create(options);
    } else if (!authorities.equals(loadedAuthorities)) {
      try {
        sockets = create(options);
      } catch (LarderException e) {
        LOG.warn("keeping the object store's certificate authorities: {}", e.getMessage());
      }
    }
    loadedAuthorities = authorities;
    return sockets;
  }

  /**
   * Makes the next connection read the files again, as an authority may have been added to them.
   */
  synchronized void reload() {
    loadedAuthorities = null;
  }

  private SSLSocketFactory create(StoreOptions options) {
    try {
      SSLContext context = SSLContext.getInstance("TLS");
      context.init(
          keyFile.isEmpty() ? null : Trust.keyManagers(certificateFile, keyFile),
          new TrustManager[] {verifies ? trust(options).manager() : Trust.unverified()},
          null);
      return context.getSocketFactory();
    } catch (GeneralSecurityException | IOException e) {
      throw LarderException.system("set up TLS", e);
    }
  }

  private Trust trust(StoreOptions options) {
    var environment = new HashMap<>(options.environment());
    settings.setting("ca_bundle").ifPresent(file -> environment.putIfAbsent("AWS_CA_BUNDLE", file));
    String ofAddress = authorityFile.isEmpty() ? "" : "\n" + TextFiles.read(Path.of(authorityFile));
    return Trust.of(environment, options.get(StoreOptions.CA_CERTIFICATES) + ofAddress);
  }
}
