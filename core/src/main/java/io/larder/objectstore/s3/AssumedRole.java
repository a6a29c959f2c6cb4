package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.net.NetworkSettings;
import io.larder.config.WorkloadIdentity;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.http.HttpClients;
import java.net.URI;
import java.time.Duration;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import software.amazon.awssdk.auth.credentials.AnonymousCredentialsProvider;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentialsProvider;
import software.amazon.awssdk.awscore.retry.AwsRetryStrategy;
import software.amazon.awssdk.regions.Region;
import software.amazon.awssdk.services.sts.StsClient;
import software.amazon.awssdk.services.sts.StsClientBuilder;
import software.amazon.awssdk.services.sts.auth.StsAssumeRoleWithWebIdentityCredentialsProvider;
import software.amazon.awssdk.services.sts.model.AssumeRoleWithWebIdentityRequest;

/**
 * The temporary keys of a FileSystem's own role. They are renewed shortly before they expire, with
 * the token that the configuration has at that time.
 *
 * <p>A token for AWS's own STS travels only through the process's proxies and authorities. An
 * endpoint that the FileSystem names is its owner's choice anyway, so the Secret's apply to that.
 */
final class AssumedRole implements AwsCredentialsProvider, AutoCloseable {
  /** The region becomes part of a host's name, and sts.s3.amazonaws.com would be a bucket. */
  private static final Pattern AWS_REGION = Pattern.compile("[a-z]+(-[a-z]+)+-\\d+");

  private static final Duration READ_TIMEOUT = Duration.ofSeconds(10);

  private final String roleArn;
  private final HttpClients http;
  private final StsClient sts;
  private final StsAssumeRoleWithWebIdentityCredentialsProvider keys;

  /** It makes no request. {@code region} is the bucket's. */
  AssumedRole(WorkloadIdentity.Aws identity, String region, Supplier<StoreConfig> current) {
    this.roleArn = identity.roleArn();
    Supplier<NetworkSettings> network =
        identity.stsEndpoint().isEmpty()
            ? NetworkSettings::ofProcess
            : () -> current.get().options().network();
    this.http =
        new HttpClients(
            Environment.SYSTEM,
            network.get().proxies(),
            () -> network.get().trust().context().getSocketFactory(),
            /* maxConnections= */ 2,
            READ_TIMEOUT);
    StsClientBuilder client =
        StsClient.builder()
            .httpClient(new SdkHttpAdapter(http))
            .credentialsProvider(AnonymousCredentialsProvider.create())
            .region(
                Region.of(
                    AWS_REGION.matcher(region).matches() ? region : S3Location.DEFAULT_REGION))
            // The store's caller repeats the request for which the keys are needed.
            .overrideConfiguration(all -> all.retryStrategy(AwsRetryStrategy.doNotRetry()));
    if (!identity.stsEndpoint().isEmpty()) {
      client.endpointOverride(URI.create(identity.stsEndpoint()));
    }
    this.sts = client.build();
    this.keys =
        StsAssumeRoleWithWebIdentityCredentialsProvider.builder()
            .stsClient(sts)
            .refreshRequest(
                () ->
                    AssumeRoleWithWebIdentityRequest.builder()
                        .roleArn(identity.roleArn())
                        .roleSessionName("larder")
                        .webIdentityToken(current.get().options().identityToken().reveal())
                        .build())
            .build();
  }

  @Override
  public AwsCredentials resolveCredentials() {
    try {
      return keys.resolveCredentials();
    } catch (LarderException e) {
      throw e;
    } catch (RuntimeException e) {
      throw new LarderException(
          CredentialFailures.isOutage(e) ? Reason.STORE_UNAVAILABLE : Reason.STORE_DENIED,
          "STS gives the FileSystem's ServiceAccount no credentials for the role "
              + roleArn
              + ": "
              + CredentialFailures.describe(e));
    }
  }

  @Override
  public void close() {
    keys.close();
    sts.close();
    http.close();
  }
}
