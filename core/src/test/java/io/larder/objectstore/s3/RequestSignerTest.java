package io.larder.objectstore.s3;

import static org.assertj.core.api.Assertions.assertThat;

import java.net.URI;
import java.time.Clock;
import java.time.Instant;
import java.time.ZoneOffset;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.junit.jupiter.api.Test;
import software.amazon.awssdk.auth.credentials.AwsBasicCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsSessionCredentials;
import software.amazon.awssdk.http.SdkHttpMethod;
import software.amazon.awssdk.http.SdkHttpRequest;
import software.amazon.awssdk.http.auth.aws.signer.AwsV4HttpSigner;
import software.amazon.awssdk.utils.http.SdkHttpUtils;

/** Compares the signer with the AWS SDK's. */
class RequestSignerTest {
  private static final String HOST = "store.example:9000";
  private static final String REGION = "eu-west-1";

  @Test
  void signaturesEqualTheSdksAsKeysAndDaysChange() {
    var signer = new RequestSigner(REGION);
    List<AwsCredentials> rotated =
        List.of(
            AwsBasicCredentials.create("access", "secret/+"),
            AwsBasicCredentials.create(
                "access", "longer than a block of the hash ".repeat(3) + "é"),
            AwsSessionCredentials.create("other", "secret", "token=="),
            AwsSessionCredentials.create("other\n", "secret\n", "token==\n"));
    for (String time : List.of("2025-01-02T00:00:07Z", "2025-12-31T23:59:59.9Z")) {
      for (AwsCredentials keys : rotated) {
        for (String key : List.of("data/chunks/0/1_0_4", "a b+c%d/é😀/*~?#&=:@/../x")) {
          String path = "/bucket/" + RequestSigner.encodeKey(key);
          var headers = new TreeMap<>(Map.of("host", HOST, "range", "bytes=0-9"));
          signer.sign("GET", path, headers, RequestSigner.EMPTY_PAYLOAD, keys, Instant.parse(time));

          assertThat(path).isEqualTo("/bucket/" + SdkHttpUtils.urlEncodeIgnoreSlashes(key));
          assertThat(headers.get("authorization")).isEqualTo(signedBySdk(path, keys, time));
        }
      }
    }
  }

  @Test
  void aQueryIsSignedAsTheSdkSignsIt() {
    AwsCredentials keys = AwsBasicCredentials.create("access", "secret");
    String time = "2025-01-02T00:00:07Z";
    String target =
        "/bucket/a%3F?partNumber=2&uploadId=" + RequestSigner.encodeValue("2~a/b+c= .-_");
    var headers = new TreeMap<>(Map.of("host", HOST, "range", "bytes=0-9"));

    new RequestSigner(REGION)
        .sign("GET", target, headers, RequestSigner.EMPTY_PAYLOAD, keys, Instant.parse(time));

    assertThat(headers.get("authorization")).isEqualTo(signedBySdk(target, keys, time));
  }

  private static String signedBySdk(String path, AwsCredentials keys, String time) {
    SdkHttpRequest request =
        SdkHttpRequest.builder()
            .method(SdkHttpMethod.GET)
            .uri(URI.create("http://" + HOST + path))
            .putHeader("Range", "bytes=0-9")
            .build();
    return AwsV4HttpSigner.create()
        .sign(
            sign ->
                sign.identity(keys)
                    .request(request)
                    .putProperty(AwsV4HttpSigner.SERVICE_SIGNING_NAME, "s3")
                    .putProperty(AwsV4HttpSigner.REGION_NAME, REGION)
                    .putProperty(AwsV4HttpSigner.DOUBLE_URL_ENCODE, false)
                    .putProperty(AwsV4HttpSigner.NORMALIZE_PATH, false)
                    .putProperty(
                        AwsV4HttpSigner.SIGNING_CLOCK,
                        Clock.fixed(Instant.parse(time), ZoneOffset.UTC)))
        .request()
        .firstMatchingHeader("Authorization")
        .orElseThrow();
  }
}
