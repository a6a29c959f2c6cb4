package io.larder.cli.warmup;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

/** Tests the parsing of the file that {@code larder warmup --file} takes. */
class PathListTest {
  @Test
  void parsesAListAsASpreadsheetSavesIt() {
    assertThat(PathList.parse("/a\r\n\r\n  /b c\t\r\n\"/d,\"\"e\"\" \"\r/f"))
        .containsExactly("/a", "/b c", "/d,\"e\" ", "/f");
  }
}
