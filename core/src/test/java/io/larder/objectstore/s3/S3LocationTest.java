package io.larder.objectstore.s3;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.net.URI;
import java.util.Map;
import java.util.Optional;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests the parsing of each form of a bucket's URL. */
class S3LocationTest {
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          s3    | http://10.0.0.1:9000/data/ignored         | http://10.0.0.1:9000   | data | us-east-1
          s3    | store.lan:9000/data                       | http://store.lan:9000  | data | us-east-1
          s3    | store:9000/data/                          | https://store:9000     | data | us-east-1
          s3    | https://data.store.example                | https://store.example  | data | us-east-1
          s3    | https://data.s3.eu-west-1.amazonaws.com   |                        | data | eu-west-1
          s3    | https://s3-us-gov-west-1.amazonaws.com/data |                      | data | us-gov-west-1
          s3    | a.b.s3.cn-north-1.amazonaws.com.cn        |                        | a.b  | cn-north-1
          s3    | data                                      |                        | data |
          s3    | s3://data/                                |                        | data |
          s3    | https://data.s3.gra.io.cloud.ovh.net      | https://s3.gra.io.cloud.ovh.net | data | gra
          minio | store:9000/minio/data?region=north        | http://store:9000      | data | north
          """)
  void readsEachFormOfBucket(
      String storage, String text, String endpoint, String bucket, String region) {
    assertThat(S3Location.parse(storage, text, Map.of()))
        .isEqualTo(
            new S3Location(
                Optional.ofNullable(endpoint).map(URI::create),
                bucket,
                Optional.ofNullable(region),
                endpoint != null));
  }

  @ParameterizedTest
  @ValueSource(
      strings = {"", "http://10.0.0.1:9000", "http://key:MARKER@store/data", "ftp://store/data"})
  void refusesMalformedBucketsWithoutQuotingThem(String text) {
    assertThatThrownBy(() -> S3Location.parse("s3", text, Map.of()))
        .hasMessageContaining("not of the form")
        .hasMessageNotContaining("MARKER");
  }
}
