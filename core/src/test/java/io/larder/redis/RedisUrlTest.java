package io.larder.redis;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Sensitive;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests the parsing of Redis URLs. */
class RedisUrlTest {
  private static RedisUrl parse(String url) {
    return RedisUrl.parse(new Sensitive(url), new Sensitive("fallback"));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          host                                 | redis://host:6379/0   | fallback
          REDIS://host:7000/3/                 | redis://host:7000/3   | fallback
          redis://:p@ss/w#rd?+,@host/1         | redis://host:6379/1   | p@ss/w#rd?+,
          redis://user:a%40b%c3%a9%@[::1]:1/2  | redis://[::1]:1/2     | a@bé%
          rediss://:p@host/1                   | rediss://host:6379/1  | p
          redis://:p@master,a,b:7/1            | redis://master,a:7,b:7/1 | p
          redis://master,a:7,b/1               | redis://master,a:7,b:26379/1 | fallback
          redis://a:7,b/1                      | redis://a:7,b:6379/1  | fallback
          redis://host/1?read-timeout=30s      | redis://host:6379/1   | fallback
          """)
  void readsTheFormsThatJuiceFsTakes(String url, String location, String password) {
    assertThat(parse(url)).hasToString(location);
    assertThat(parse(url).password().reveal()).isEqualTo(password);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          unix://:MARKER@/run/redis.sock      | Unix socket
          redis://:MARKER@master,,b:26379/1   | not of the form
          postgres://u:MARKER@host/db         | 'postgres'
          redis://:MARKER/1                   | not of the form
          redis://host:99999/1                | not of the form
          redis://:MARKER@host/one            | not of the form
          """)
  void refusesTheRestWithoutRepeatingThem(String url, String cause) {
    assertThatThrownBy(() -> parse(url))
        .hasMessageContaining(cause)
        .hasMessageNotContaining("MARKER");
  }
}
