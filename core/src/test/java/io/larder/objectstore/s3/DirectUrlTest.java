package io.larder.objectstore.s3;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Sensitive;
import io.larder.objectstore.StoreConfig;
import java.net.URI;
import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Checks which buckets are reached without the SDK, and at which URL. No request is sent. */
class DirectUrlTest {
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          http://store:9000/data                          | 0 | http://store:9000/data/
          http://[::1]:9000/data                          | 0 | http://[::1]:9000/data/
          https://data.store.example                      | 1 | https://data.store.example/
          http://127.0.0.1:9000/data                      | 1 | http://127.0.0.1:9000/data/
          https://data.s3.eu-west-1.amazonaws.com         | 0 | https://data.s3.eu-west-1.amazonaws.com/
          https://data.s3.cn-north-1.amazonaws.com.cn     | 0 | https://data.s3.cn-north-1.amazonaws.com.cn/
          https://s3.eu-west-1.amazonaws.com/a.b          | 0 | https://s3.eu-west-1.amazonaws.com/a.b/
          https://a--use1-az4--x-s3.s3.us-east-1.amazonaws.com | 0 |
          s3://data                                       | 0 |
          """)
  void theUrlIsTheOneThatTheSdkWouldUse(String bucket, String virtualHosts, URI expected) {
    var config =
        new StoreConfig("s3", bucket, 0, new Sensitive("a"), new Sensitive("b"), Sensitive.NONE);
    var location = S3Location.parse("s3", bucket, Map.of("JFS_S3_VHOST_STYLE", virtualHosts));
    var limits = new StoreConfig.Limits(1, Duration.ofSeconds(5), Duration.ofSeconds(5));
    try (var sdk = new SdkTransfers(location, new S3Credentials(config, () -> config), limits)) {
      assertThat(S3Store.directUrl(location, sdk).orElse(null)).isEqualTo(expected);
    }
  }
}
