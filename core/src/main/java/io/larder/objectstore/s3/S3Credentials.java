package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.objectstore.StoreConfig;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import software.amazon.awssdk.auth.credentials.AnonymousCredentialsProvider;
import software.amazon.awssdk.auth.credentials.AwsBasicCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentialsProvider;
import software.amazon.awssdk.auth.credentials.AwsSessionCredentials;
import software.amazon.awssdk.auth.credentials.DefaultCredentialsProvider;
import software.amazon.awssdk.auth.credentials.StaticCredentialsProvider;

/** Gives the SDK the current keys for each request, so that rotating them needs no new client. */
public final class S3Credentials implements AwsCredentialsProvider {
  private static final Logger LOG = LoggerFactory.getLogger(S3Credentials.class);

  private final Supplier<StoreConfig> current;
  private StoreConfig config;
  private AwsCredentialsProvider provider;

  public S3Credentials(StoreConfig first, Supplier<StoreConfig> current) {
    this.current = current;
    this.config = first;
    this.provider = credentials(first);
  }

  @Override
  public AwsCredentials resolveCredentials() {
    return providerFor(current.get()).resolveCredentials();
  }

  private synchronized AwsCredentialsProvider providerFor(StoreConfig now) {
    if (!hasSameKeys(now)) {
      boolean keepsDefaultChain = now.accessKey().isEmpty() && config.accessKey().isEmpty();
      config = now;
      try {
        provider = keepsDefaultChain ? provider : credentials(now);
      } catch (LarderException e) {
        LOG.warn("keeping the object store's keys: {}", e.getMessage());
      }
    }
    return provider;
  }

  private boolean hasSameKeys(StoreConfig other) {
    return other.accessKey().reveal().equals(config.accessKey().reveal())
        && other.secretKey().reveal().equals(config.secretKey().reveal())
        && other.sessionToken().reveal().equals(config.sessionToken().reveal());
  }

  private static AwsCredentialsProvider credentials(StoreConfig config) {
    String accessKey = config.accessKey().reveal();
    if (accessKey.isEmpty()) {
      return DefaultCredentialsProvider.builder().build();
    } else if (accessKey.equals(Access.ANONYMOUS)) {
      return AnonymousCredentialsProvider.create();
    } else if (config.secretKey().reveal().isBlank()) {
      throw LarderException.invalid("an access key was given without its secret key");
    }
    String secretKey = config.secretKey().reveal();
    return StaticCredentialsProvider.create(
        config.sessionToken().isEmpty()
            ? AwsBasicCredentials.create(accessKey, secretKey)
            : AwsSessionCredentials.create(accessKey, secretKey, config.sessionToken().reveal()));
  }
}
