package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.config.Access;
import io.larder.config.StoreOptions;
import io.larder.config.WorkloadIdentity;
import io.larder.objectstore.StoreConfig;
import java.util.List;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import software.amazon.awssdk.auth.credentials.AnonymousCredentialsProvider;
import software.amazon.awssdk.auth.credentials.AwsBasicCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentialsProvider;
import software.amazon.awssdk.auth.credentials.AwsSessionCredentials;
import software.amazon.awssdk.auth.credentials.StaticCredentialsProvider;

/** Gives the SDK the current keys for each request, so that rotating them needs no new client. */
final class S3Credentials implements AwsCredentialsProvider, AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(S3Credentials.class);

  /** Anything shorter would also be found in ordinary words. */
  private static final int MIN_SECRET_CHARS = 10;

  private final Supplier<StoreConfig> current;
  private final AwsCredentialsProvider ambient;
  private final String region;
  private StoreConfig config;
  private AwsCredentialsProvider provider;

  S3Credentials(Supplier<StoreConfig> current, AwsCredentialsProvider ambient, String region) {
    this.region = region;
    this.current = current;
    this.ambient = ambient;
    this.config = current.get();
    this.provider = credentials(config);
  }

  @Override
  public AwsCredentials resolveCredentials() {
    return providerFor(current.get()).resolveCredentials();
  }

  private synchronized AwsCredentialsProvider providerFor(StoreConfig now) {
    if (!hasSameKeys(now)) {
      config = now;
      try {
        AwsCredentialsProvider next = credentials(now);
        close();
        provider = next;
      } catch (LarderException e) {
        LOG.warn("keeping the object store's keys: {}", e.getMessage());
      }
    }
    return provider;
  }

  private boolean hasSameKeys(StoreConfig other) {
    return other.accessKey().reveal().equals(config.accessKey().reveal())
        && other.secretKey().reveal().equals(config.secretKey().reveal())
        && other.sessionToken().reveal().equals(config.sessionToken().reveal())
        && other
            .options()
            .get(StoreOptions.IDENTITY)
            .equals(config.options().get(StoreOptions.IDENTITY));
  }

  private AwsCredentialsProvider credentials(StoreConfig config) {
    String accessKey = config.accessKey().reveal();
    if (config.options().identity().orElse(null) instanceof WorkloadIdentity.Aws identity) {
      return new AssumedRole(identity, region, current);
    } else if (accessKey.isEmpty() && !config.options().mayUseAmbientCredentials()) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the Secret has no access-key, and pod identity needs the FileSystem's field identity or"
              + " the chart's value consent.ambientCredentials");
    } else if (accessKey.isEmpty()) {
      return ambient;
    } else if (accessKey.equals(Access.ANONYMOUS)) {
      return AnonymousCredentialsProvider.create();
    } else if (config.secretKey().reveal().isBlank()) {
      throw LarderException.invalid("an access key was given without its secret key");
    }
    return ofKeys(accessKey, config.secretKey().reveal(), config.sessionToken().reveal());
  }

  static AwsCredentialsProvider ofKeys(String accessKey, String secretKey, String sessionToken) {
    return StaticCredentialsProvider.create(
        sessionToken.isEmpty()
            ? AwsBasicCredentials.create(accessKey, secretKey)
            : AwsSessionCredentials.create(accessKey, secretKey, sessionToken));
  }

  /** Returns a server's text without the access key and the token that the user gave. */
  synchronized String redact(String text) {
    for (Sensitive key : List.of(config.accessKey(), config.sessionToken())) {
      text = key.reveal().length() < MIN_SECRET_CHARS ? text : text.replace(key.reveal(), "*");
    }
    return text;
  }

  @Override
  public synchronized void close() {
    if (provider instanceof AssumedRole role) {
      role.close();
    }
  }
}
