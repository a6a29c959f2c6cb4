package io.larder.objectstore.s3;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.net.HostPort;
import io.larder.objectstore.PlainBucket.Upload;
import io.larder.objectstore.http.HttpClients;
import io.larder.objectstore.http.ScaledTimeouts;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.lang.foreign.MemorySegment;
import java.net.URI;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.awscore.defaultsmode.DefaultsMode;
import software.amazon.awssdk.awscore.retry.AwsRetryStrategy;
import software.amazon.awssdk.core.ResponseInputStream;
import software.amazon.awssdk.core.checksums.RequestChecksumCalculation;
import software.amazon.awssdk.core.checksums.ResponseChecksumValidation;
import software.amazon.awssdk.core.exception.SdkClientException;
import software.amazon.awssdk.core.interceptor.Context;
import software.amazon.awssdk.core.interceptor.ExecutionAttribute;
import software.amazon.awssdk.core.interceptor.ExecutionAttributes;
import software.amazon.awssdk.core.interceptor.ExecutionInterceptor;
import software.amazon.awssdk.http.SdkHttpRequest;
import software.amazon.awssdk.http.SdkHttpResponse;
import software.amazon.awssdk.regions.Region;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.S3ClientBuilder;
import software.amazon.awssdk.services.s3.model.CopyObjectRequest;
import software.amazon.awssdk.services.s3.model.CreateMultipartUploadRequest;
import software.amazon.awssdk.services.s3.model.GetObjectResponse;
import software.amazon.awssdk.services.s3.model.PutObjectRequest;

/**
 * Transfers through the AWS SDK, which can reach every bucket. The SDK's client is created at its
 * first use, because that takes long and most mounts never need it.
 *
 * <p>The SDK's newer checksums and its chunked encoding are disabled, because many other S3 servers
 * mishandle them. Its retries are disabled too, because they would not cover a response body that
 * breaks off; the callers retry instead.
 */
final class SdkTransfers implements Transfers, AutoCloseable {
  /** Marks a request to which the options' storage class and encryption do not apply. */
  static final ExecutionAttribute<Boolean> HAS_OWN_ATTRIBUTES =
      new ExecutionAttribute<>("LarderHasOwnAttributes");

  /** Receives the body of a listing, which the SDK then does not parse. */
  static final ExecutionAttribute<AtomicReference<byte[]>> RAW_LISTING =
      new ExecutionAttribute<>("LarderRawListing");

  private static final int MAX_LISTING_BYTES =
      (int) Math.min(1 << 30, Runtime.getRuntime().maxMemory() / 8);
  private static final int COPY_BYTES = 64 << 10;

  private final S3Location location;
  private final S3Credentials keys;
  private final RequestOptions options;
  private final AwsSettings settings;
  private final HttpClients http;
  private @Nullable S3Client client;

  SdkTransfers(
      S3Location location,
      S3Credentials keys,
      RequestOptions options,
      AwsSettings settings,
      HttpClients http) {
    this.location = location;
    this.keys = keys;
    this.options = options;
    this.settings = settings;
    this.http = http;
  }

  synchronized S3Client client() {
    if (client == null) {
      S3ClientBuilder builder =
          S3Client.builder()
              .httpClient(new SdkHttpAdapter(http))
              .defaultsMode(DefaultsMode.LEGACY)
              .credentialsProvider(keys)
              .region(Region.of(location.region()))
              .requestChecksumCalculation(RequestChecksumCalculation.WHEN_REQUIRED)
              .responseChecksumValidation(ResponseChecksumValidation.WHEN_REQUIRED)
              .serviceConfiguration(
                  s3 ->
                      s3.pathStyleAccessEnabled(location.pathStyle()).chunkedEncodingEnabled(false))
              .overrideConfiguration(
                  all ->
                      all.retryStrategy(AwsRetryStrategy.doNotRetry())
                          .defaultProfileFile(settings.filesIfValid())
                          .defaultProfileName(settings.profileName())
                          .addExecutionInterceptor(new Amendments()));
      // The SDK refuses an endpoint together with a profile's wish for FIPS or IPv6 hosts.
      location
          .endpoint()
          .ifPresent(
              url ->
                  builder
                      .endpointOverride(withoutUnderscores(url))
                      .fipsEnabled(false)
                      .dualstackEnabled(false));
      client = builder.build();
    }
    return client;
  }

  /** The SDK refuses hosts with an underscore, such as those of Docker Compose. */
  private static URI withoutUnderscores(URI url) {
    return URI.create(
        url.getScheme() + "://" + url.getRawAuthority().replace('_', '-') + url.getRawPath());
  }

  /** Undoes {@link #withoutUnderscores} in a host or a URL that the SDK has derived. */
  private String withUnderscores(String derived) {
    return location
        .endpoint()
        .map(url -> HostPort.of(url).host())
        .map(host -> derived.replace(host.replace('_', '-'), host))
        .orElse(derived);
  }

  /**
   * Changes each request before it is signed, and attaches the whole of a refusal to its exception.
   */
  private final class Amendments implements ExecutionInterceptor {
    private static final ExecutionAttribute<RefusedException> REFUSAL =
        new ExecutionAttribute<>("LarderRefusal");

    @Override
    public SdkHttpRequest modifyHttpRequest(
        Context.ModifyHttpRequest context, ExecutionAttributes attributes) {
      SdkHttpRequest.Builder request = context.httpRequest().toBuilder();
      options
          .headers(
              attributes.getOptionalAttribute(HAS_OWN_ATTRIBUTES).isEmpty()
                  && (context.request() instanceof PutObjectRequest
                      || context.request() instanceof CreateMultipartUploadRequest
                      || context.request() instanceof CopyObjectRequest))
          .forEach(request::putHeader);
      return request.host(withUnderscores(request.host())).build();
    }

    @Override
    public Optional<InputStream> modifyHttpResponseContent(
        Context.ModifyHttpResponse context, ExecutionAttributes attributes) {
      SdkHttpResponse head = context.httpResponse();
      AtomicReference<byte[]> listing = attributes.getOptionalAttribute(RAW_LISTING).orElse(null);
      if (head.isSuccessful() && listing == null) {
        return context.responseBody();
      }
      try (InputStream in = context.responseBody().orElseGet(InputStream::nullInputStream)) {
        if (head.isSuccessful() && listing != null) {
          listing.set(in.readNBytes(MAX_LISTING_BYTES));
          if (in.read() >= 0) {
            throw LarderException.unsupported(
                location + " ignores max-keys, and sends a listing that does not fit in memory");
          }
          return Optional.of(new ByteArrayInputStream("<ListBucketResult/>".getBytes(UTF_8)));
        }
        byte[] body = in.readNBytes(RefusedException.MAX_BODY_BYTES);
        attributes.putAttribute(
            REFUSAL,
            new RefusedException(
                head.statusCode(),
                new String(body, UTF_8),
                head.firstMatchingHeader(RefusedException.REGION_HEADER).orElse(null)));
        return context.responseBody().map(_ -> new ByteArrayInputStream(body));
      } catch (IOException e) {
        throw SdkClientException.create("the response broke off", e);
      }
    }

    @Override
    public Throwable modifyException(
        Context.FailedExecution context, ExecutionAttributes attributes) {
      attributes.getOptionalAttribute(REFUSAL).ifPresent(context.exception()::addSuppressed);
      return context.exception();
    }
  }

  /**
   * Returns the URL that precedes every key, according to the SDK's rules and settings for
   * endpoints, such as those for FIPS. It sends no request.
   */
  Optional<URI> bucketUrl() {
    try {
      String url =
          client().utilities().getUrl(get -> get.bucket(location.bucket()).key("k")).toString();
      return Optional.of(
          URI.create(withUnderscores(url.substring(0, url.length() - "k".length()))));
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
                    .contentMD5(options.md5IfNeeded(content))
                    .overrideConfiguration(call -> call.apiCallTimeout(timeout)),
            SegmentInputStream.bodyOf(content));
  }

  @Override
  public @Nullable String putPart(
      Upload upload, int number, MemorySegment content, Duration timeout) {
    return client()
        .uploadPart(
            part ->
                part.bucket(location.bucket())
                    .key(upload.key())
                    .uploadId(upload.id())
                    .partNumber(number)
                    .contentMD5(Payload.md5(content))
                    .overrideConfiguration(
                        call -> call.apiCallTimeout(ScaledTimeouts.scale(timeout))),
            SegmentInputStream.bodyOf(content))
        .eTag();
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
