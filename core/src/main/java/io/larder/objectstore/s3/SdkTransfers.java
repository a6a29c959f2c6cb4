package io.larder.objectstore.s3;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.http.HttpClient;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.URI;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.awscore.defaultsmode.DefaultsMode;
import software.amazon.awssdk.awscore.retry.AwsRetryStrategy;
import software.amazon.awssdk.core.ResponseInputStream;
import software.amazon.awssdk.core.checksums.RequestChecksumCalculation;
import software.amazon.awssdk.core.checksums.ResponseChecksumValidation;
import software.amazon.awssdk.http.apache5.Apache5HttpClient;
import software.amazon.awssdk.regions.Region;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.S3ClientBuilder;
import software.amazon.awssdk.services.s3.model.GetObjectResponse;

/**
 * Transfers through the AWS SDK, which can reach every bucket. The SDK's client is created at its
 * first use, because that takes long and most mounts never need it.
 *
 * <p>The SDK's newer checksums and its chunked encoding are disabled, because many other S3 servers
 * mishandle them. Its retries are disabled too, because they would not cover a response body that
 * breaks off; the callers retry instead.
 */
final class SdkTransfers implements Transfers {
  private static final int COPY_BYTES = 64 << 10;

  private final S3Location location;
  private final S3Credentials keys;
  private final StoreConfig.Limits limits;
  private @Nullable S3Client client;

  SdkTransfers(S3Location location, S3Credentials keys, StoreConfig.Limits limits) {
    this.location = location;
    this.keys = keys;
    this.limits = limits;
  }

  synchronized S3Client client() {
    if (client == null) {
      S3ClientBuilder builder =
          S3Client.builder()
              .httpClientBuilder(
                  Apache5HttpClient.builder()
                      .maxConnections(limits.connections())
                      .connectionTimeout(HttpClient.CONNECT_TIMEOUT)
                      .connectionAcquisitionTimeout(limits.readTimeout())
                      .socketTimeout(limits.readTimeout())
                      .expectContinueEnabled(false))
              .defaultsMode(DefaultsMode.LEGACY)
              .credentialsProvider(keys)
              .region(location.region().map(Region::of).orElse(Region.US_EAST_1))
              .crossRegionAccessEnabled(location.region().isEmpty())
              .requestChecksumCalculation(RequestChecksumCalculation.WHEN_REQUIRED)
              .responseChecksumValidation(ResponseChecksumValidation.WHEN_REQUIRED)
              .serviceConfiguration(
                  s3 ->
                      s3.pathStyleAccessEnabled(location.pathStyle()).chunkedEncodingEnabled(false))
              .overrideConfiguration(all -> all.retryStrategy(AwsRetryStrategy.doNotRetry()));
      location.endpoint().ifPresent(builder::endpointOverride);
      client = builder.build();
    }
    return client;
  }

  /**
   * Returns the URL that precedes every key, according to the SDK's rules and settings for
   * endpoints, such as those for FIPS. It sends no request.
   */
  Optional<URI> bucketUrl() {
    try {
      String url =
          client().utilities().getUrl(get -> get.bucket(location.bucket()).key("k")).toString();
      return Optional.of(URI.create(url.substring(0, url.length() - "k".length())));
    } catch (RuntimeException _) {
      // Each request through the SDK will report what is wrong with the settings.
      return Optional.empty();
    }
  }

  @Override
  public Download get(String key, Map<String, String> headers, @Nullable Duration timeout) {
    return new Body(
        client()
            .getObject(
                get ->
                    get.bucket(location.bucket())
                        .key(key)
                        .overrideConfiguration(
                            call -> headers.forEach(call.apiCallTimeout(timeout)::putHeader))));
  }

  private static final class Body implements Download {
    private final ResponseInputStream<GetObjectResponse> stream;
    private byte[] piece = {};
    private boolean hasEnded;

    Body(ResponseInputStream<GetObjectResponse> stream) {
      this.stream = stream;
    }

    @Override
    public @Nullable String header(String name) {
      return stream.response().sdkHttpResponse().firstMatchingHeader(name).orElse(null);
    }

    @Override
    public int read(MemorySegment into) throws IOException {
      int wanted = (int) Math.min(into.byteSize(), COPY_BYTES);
      if (piece.length < wanted) {
        piece = new byte[wanted];
      }
      int count = stream.read(piece, 0, wanted);
      hasEnded = count < 0;
      MemorySegment.copy(piece, 0, into, JAVA_BYTE, 0, Math.max(0, count));
      return count;
    }

    @Override
    public void close() throws IOException {
      if (!hasEnded) {
        stream.abort();
      }
      stream.close();
    }
  }

  @Override
  public void put(String key, MemorySegment content, Duration timeout) {
    // The socket timeout does not apply to sending, so the whole call gets a timeout.
    client()
        .putObject(
            put ->
                put.bucket(location.bucket())
                    .key(key)
                    .metadata(Payload.metadataOf(content))
                    .overrideConfiguration(call -> call.apiCallTimeout(timeout)),
            SegmentInputStream.bodyOf(content));
  }

  @Override
  public void delete(String key) {
    client().deleteObject(delete -> delete.bucket(location.bucket()).key(key));
  }

  @Override
  public synchronized void close() {
    if (client != null) {
      client.close();
    }
  }
}
