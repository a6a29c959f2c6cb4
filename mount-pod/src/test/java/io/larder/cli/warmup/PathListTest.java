package io.larder.cli.warmup;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class PathListTest {
  @Test
  void takesAListAsASpreadsheetSavesIt() {
    assertThat(PathList.parse("/a\r\n\r\n  /b c\t\r\n\"/d,\"\"e\"\" \"\r/f"))
        .containsExactly("/a", "/b c", "/d,\"e\" ", "/f");
  }
}
