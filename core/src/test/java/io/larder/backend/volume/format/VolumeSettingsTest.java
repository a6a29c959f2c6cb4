package io.larder.backend.volume.format;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests which stored settings Larder accepts. */
class VolumeSettingsTest {
  private static VolumeSettings with(String field) {
    return VolumeSettings.parse(
        "{\"Name\":\"data\",\"UUID\":\"1-2\",\"BlockSize\":4096," + field + "}");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          "EncryptKey":"x","EncryptAlgo":"sm4gcm" | needs encryption with 'sm4gcm'
          "Shards":400                   | invalid number of shards
          "Compression":"brotli"         | needs compression 'brotli'
          "MetaVersion":2                | needs metadata version 2
          "MinClientVersion":"1.5.0-A"   | JuiceFS 1.5.0-A or later
          "MaxClientVersion":"1.4.2-rc1" | JuiceFS 1.4.2-rc1 or earlier
          "UUID":"../../etc"             | invalid name or UUID
          "BlockSize":3000               | invalid block size
          "BlockSize":{}                 | invalid type
          """)
  void refusesByName(String field, String cause) {
    assertThatThrownBy(() -> with(field))
        .isInstanceOf(LarderException.class)
        .hasMessageContaining(cause);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "\"MinClientVersion\":\"1.4.2-A\"",
        "\"MaxClientVersion\":\"1.4.2+build\"",
        "\"Shards\":1",
        "\"ChangeLog\":true",
        "\"Compression\":\"LZ4\"",
        "\"Unknown\":[1]",
        "\"Tiers\":null"
      })
  void acceptsWhatAReaderCanIgnore(String field) {
    assertThat(with(field).blockBytes()).isEqualTo(4 << 20);
  }
}
