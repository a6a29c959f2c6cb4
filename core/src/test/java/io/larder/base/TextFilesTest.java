package io.larder.base;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.nio.charset.Charset;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests how the encoding of a text file is detected. */
class TextFilesTest {
  @ParameterizedTest
  @ValueSource(strings = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"})
  void aByteOrderMarkNamesTheEncoding(String encoding) {
    assertThat(TextFiles.decode("\uFEFF/données\r\n".getBytes(Charset.forName(encoding)), "list"))
        .isEqualTo("/données\r\n");
  }

  @ParameterizedTest
  @ValueSource(strings = {"ISO-8859-1", "UTF-16LE"})
  void anUnmarkedEncodingIsNotGuessed(String encoding) {
    assertThatThrownBy(
            () -> TextFiles.decode("/données".getBytes(Charset.forName(encoding)), "list"))
        .hasMessageContaining("save it as UTF-8");
  }
}
