package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import java.net.URI;
import java.net.URISyntaxException;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * The parsed form of a volume's {@code Bucket} setting.
 *
 * @param endpoint empty for AWS's public endpoints, which the SDK derives from the region
 * @param region empty for a bare bucket name on AWS, whose region the SDK looks up
 */
public record S3Location(
    Optional<URI> endpoint, String bucket, Optional<String> region, boolean pathStyle) {
  private static final Pattern FORM =
      Pattern.compile(
          "(?:(?i)(https?|s3)://)?((?:[\\w.-]+|\\[[\\w:.]+])(?::\\d+)?)(/[^?]*)?(?:\\?(.*))?");
  private static final Pattern AWS =
      Pattern.compile("(?:(.+)\\.)?s3(?:[.-]([a-z]{2}-[a-z-]+-\\d+))?\\.amazonaws\\.com(?:\\.cn)?");
  private static final Pattern REGION_IN_HOST =
      Pattern.compile(
          "\\.([a-z]{2}-[a-z-]+-\\d+)\\.(?:(?:vpce\\.)?amazonaws|oraclecloud)\\.com|s3\\.([a-z0-9-]+)\\.(?:[a-z]+\\.)?cloud\\.ovh\\.");
  private static final Pattern REGION_IN_QUERY = Pattern.compile("(?:^|&)region=([\\w-]+)");

  public static S3Location parse(String storage, String text, Map<String, String> environment) {
    Matcher form = FORM.matcher(text.strip());
    if (!form.matches()) {
      // The message does not quote the text, which may contain credentials.
      throw malformed();
    }
    String query = requireNonNullElse(form.group(4), "");
    if (query.contains("tls-insecure-skip-verify=true") || query.contains("ca-certs=")) {
      throw LarderException.unsupported(
          "TLS settings in the bucket URL are not supported; add the certificate to Java's trust"
              + " store");
    }
    String scheme = requireNonNullElse(form.group(1), "").toLowerCase(Locale.ROOT);
    String host = form.group(2);
    List<String> path =
        Arrays.stream(requireNonNullElse(form.group(3), "").split("/", -1))
            .filter(part -> !part.isEmpty())
            .toList();
    boolean minio = storage.equals("minio");
    if (scheme.equals("s3") || (!minio && path.isEmpty() && !host.matches(".*[.:].*"))) {
      if (!path.isEmpty()) {
        throw LarderException.invalid(
            "a volume lies at the top of its bucket, so the bucket URL can have no prefix");
      }
      return new S3Location(Optional.empty(), host, Optional.empty(), false);
    }

    Matcher aws = AWS.matcher(host);
    if (aws.matches()) {
      String bucket =
          aws.group(1) != null
              ? aws.group(1)
              : path.stream().findFirst().orElseThrow(S3Location::malformed);
      return new S3Location(Optional.empty(), bucket, Optional.ofNullable(aws.group(2)), false);
    }

    boolean secure =
        scheme.isEmpty()
            ? !minio && (!host.contains(".") || host.endsWith(".amazonaws.com"))
            : scheme.equals("https");
    String bucket;
    if (!path.isEmpty()) {
      bucket = path.get(minio && path.size() > 1 && path.getFirst().equals("minio") ? 1 : 0);
    } else if (!minio && host.contains(".") && !host.matches("[\\d.:]+")) {
      bucket = host.substring(0, host.indexOf('.'));
      host = host.substring(host.indexOf('.') + 1);
    } else {
      throw malformed();
    }
    boolean pathStyle =
        List.of("", "0", "false").contains(environment.getOrDefault("JFS_S3_VHOST_STYLE", ""));
    try {
      return new S3Location(
          Optional.of(new URI((secure ? "https://" : "http://") + host)),
          bucket,
          Optional.of(regionOf(minio, host, query, environment)),
          pathStyle);
    } catch (URISyntaxException e) {
      throw malformed();
    }
  }

  private static String regionOf(
      boolean minio, String host, String query, Map<String, String> environment) {
    Matcher asked = REGION_IN_QUERY.matcher(query);
    if (asked.find()) {
      return asked.group(1);
    }
    Matcher implied = REGION_IN_HOST.matcher(host);
    if (implied.find()) {
      return requireNonNullElse(implied.group(1), implied.group(2));
    }
    return (minio ? Stream.of("MINIO_REGION") : Stream.of("AWS_REGION", "AWS_DEFAULT_REGION"))
        .map(name -> environment.getOrDefault(name, ""))
        .filter(region -> !region.isEmpty())
        .findFirst()
        .orElse("us-east-1");
  }

  private static LarderException malformed() {
    return LarderException.invalid(
        "the bucket is not of the form http(s)://ENDPOINT/BUCKET or"
            + " https://BUCKET.s3.REGION.amazonaws.com");
  }

  @Override
  public String toString() {
    return "the bucket '" + bucket + "' at " + endpoint.map(URI::toString).orElse("AWS");
  }
}
