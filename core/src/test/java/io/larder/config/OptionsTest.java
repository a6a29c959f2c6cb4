package io.larder.config;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests the parsing of options, profiles and Secrets. */
class OptionsTest {
  private static Options parse(String... items) {
    return Options.parseMountOptions(Settings.MOUNT, List.of(items));
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "cache-size=1024",
        "--cache-size=1024",
        "cache-size 1024",
        "cache_size=1024",
        "  Cache-Size = 1024\t",
        "cache-size=\"1024\"",
        "cache-size=1G",
        "cache-size=1Gi",
        "cache-size=1 GiB",
        "cache-size=1gb",
        "cache-size=1048576K",
        "cache-size=1073741824B",
        "ro,allow_other,cache-size=5,cache-size=1024,"
      })
  void everySpellingOfASizeMeansTheSame(String item) {
    assertThat(parse(item).get(Settings.CACHE_SIZE)).isEqualTo(1L << 30);
  }

  @ParameterizedTest
  @CsvSource({
    "2,2000",
    "0.5,500",
    "500ms,500",
    "1h30m,5400000",
    "1h 30m,5400000",
    "7d,604800000",
    "2S,2000",
    "0,0"
  })
  void aBareTimeIsSeconds(String text, long millis) {
    assertThat(parse("attr-cache=" + text).get(Settings.ATTR_CACHE))
        .isEqualTo(Duration.ofMillis(millis));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          cahce-size=1          | there is no option 'cahce-size'; did you mean 'cache-size'?
          frobnicate            | there is no option 'frobnicate'
          cache-size            | cache-size needs a value, as in cache-size=SIZE
          cache-size=-1         | cache-size: '-1' is not a size such as 512M or 10Gi
          cache-size=1,5G       | cache-size: '1,5G' is not a size such as 512M or 10Gi
          cache-size=99999999P  | cache-size: '99999999P' is too large
          attr-cache=1h30       | attr-cache: '1h30' is not a time such as 500ms, 30s or 2h
          attr-cache=           | attr-cache: '' is not a time such as 500ms, 30s or 2h
          prefetch=many         | prefetch: 'many' is not a whole number from 0 to 1024
          buffer-size=1         | buffer-size: '1' is below the minimum of 32M
          free-space-ratio=10   | free-space-ratio: '10' is not below 1
          read-only=maybe       | read-only: 'maybe' is neither true nor false
          cache-dir=:           | cache-dir: ':' names no directory
          """)
  void aMistakeIsNamed(String item, String sentence) {
    assertThatThrownBy(() -> parse(item)).isInstanceOf(LarderException.class).hasMessage(sentence);
  }

  @Test
  void valuesSurviveAHandOverUnchanged() {
    Options given = Options.NONE.with(Settings.SUBDIR, " '/a,b=c' ").with(GroupSettings.NAME, "");
    assertThat(Options.restore(Settings.MOUNT, given.items()).get(Settings.SUBDIR))
        .isEqualTo(" '/a,b=c' ");
  }

  @Test
  void aSecretMadeFromFilesLosesOnlyItsLineEnds() {
    UnaryOperator<String> encode = text -> Base64.getEncoder().encodeToString(text.getBytes(UTF_8));
    Access access =
        Access.of(
            Access.decodeSecret(
                "data",
                Map.of(
                    "metaurl",
                    encode.apply("\uFEFFredis://:MARKER@host/1\r\n"),
                    "secret-key",
                    encode.apply(" MARKER \n")),
                Access.KEYS),
            true);

    assertThat(access.metaUrl().reveal()).isEqualTo("redis://:MARKER@host/1");
    assertThat(access.secretKey().reveal()).isEqualTo(" MARKER ");
    assertThat(access.toString()).doesNotContain("MARKER");
  }

  @ParameterizedTest
  @CsvSource({
    "9000,127.0.0.1,9000",
    "localhost:1,127.0.0.1,1",
    "' 10.0.0.1:80 ',10.0.0.1,80",
    "[::1]:9567,::1,9567"
  })
  void anAddressForMetricsIsNeverLookedUp(String text, String host, int port) {
    assertThat(Options.NONE.with(MonitorSettings.METRICS, text).get(MonitorSettings.METRICS))
        .contains(new InetSocketAddress(InetAddress.ofLiteral(host), port));
    assertThat(
            parse("metrics=:1")
                .get(MonitorSettings.METRICS)
                .orElseThrow()
                .getAddress()
                .isAnyLocalAddress())
        .isTrue();
    assertThat(parse("metrics=Off").get(MonitorSettings.METRICS)).isEmpty();
    for (String wrong : List.of("host:1", "10.0.0.1", ":65536")) {
      assertThatThrownBy(() -> parse("metrics=" + wrong))
          .hasMessageContaining("an IP address and a port");
    }
  }

  @Test
  void credentialsAreExtractedFromTheNestedValuesOfAJuiceFsSecret() {
    for (String variables :
        List.of(
            "{TZ: Asia/Shanghai, META_PASSWORD: \"a,}'b\"}",
            "{\"META_PASSWORD\":\"a,}'b\"}",
            "TZ: UTC\r\nMETA_PASSWORD: 'a,}''b'\r\n")) {
      assertThat(Access.of(Map.of("envs", variables), true).metaPassword().reveal())
          .isEqualTo("a,}'b");
    }
    Map<String, String> secret =
        Map.of(
            "secret-key",
            "old",
            "format-options",
            "trash-days=7, secret-key=n=w",
            "envs",
            "{JFS_RSA_PASSPHRASE: two words }");

    assertThat(Access.of(secret, true).secretKey().reveal()).isEqualTo("n=w");
    assertThat(Access.of(secret, true).rsaPassphrase().reveal()).isEqualTo("two words");
    assertThat(JuiceFsSecret.formatOptions(secret)).containsExactly("trash-days=7");
  }

  @Test
  void optionsOfJuiceFsAreIgnoredOnlyIfNoProgramCouldNotice() {
    List<String> items = List.of("--No_Syslog", "cache-size=1,consul=127.0.0.1:8500");

    assertThat(Options.parseMountOptions(Settings.MOUNT, items).items())
        .containsExactly("cache-size=1");
    assertThat(Options.warningFor(items).orElseThrow()).endsWith(": no-syslog, consul");
    assertThat(Options.warningFor(List.of("cache-size=1"))).isEmpty();
    assertThatThrownBy(() -> Options.parseMountOptions(Settings.MOUNT, List.of("root-squash=1:1")))
        .hasMessage("JuiceFS's option 'root-squash' is not supported");
  }

  @Test
  void optionsOverrideAProfileWhichFillsTheGroupCacheOnlyIfThereIsAGroup() {
    Options options = Options.parse(Settings.MOUNT, List.of("profile=Checkpoint"));

    assertThat(options.get(Settings.MAX_UPLOADS)).isEqualTo(64);
    assertThat(options.with(Settings.MAX_UPLOADS, "3").get(Settings.MAX_UPLOADS)).isEqualTo(3);
    assertThat(options.get(GroupSettings.FILL)).isFalse();
    assertThat(options.with(GroupSettings.NAME, "gpu").get(GroupSettings.FILL)).isTrue();
    assertThatThrownBy(() -> options.with(Profile.OPTION, "traning"))
        .hasMessageContaining("did you mean 'training'?");
  }
}
