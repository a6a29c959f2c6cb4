package io.larder.backend.bucket.inode;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class PosixMetadataTest {
  @ParameterizedTest
  @CsvSource({
    "33188, false, 100644",
    "100644, false, 100644",
    "0100755, false, 100755",
    "41471, false, 120777",
    "16877, true, 40755",
    "40755, true, 40755",
    "644, false,",
    "16877, false,",
    "rw-r--r--, false,",
    "99999999999, false,"
  })
  void aModeIsReadAsS3fsAndRcloneWriteIt(String text, boolean isDirectory, String octal) {
    assertThat(PosixMetadata.parse(Map.of("mode", text), isDirectory).mode())
        .isEqualTo(octal == null ? null : Integer.valueOf(octal, 8));
  }

  @Test
  void fieldsThatMakeNoSenseAreIgnored() {
    assertThat(
            PosixMetadata.parse(
                Map.of("uid", "alice", "gid", "4294967295", "mtime", "1e999999999"), false))
        .isEqualTo(PosixMetadata.NONE);
  }

  @Test
  void whatIsWrittenIsReadBack() {
    for (Instant time :
        List.of(
            Instant.EPOCH, Instant.ofEpochSecond(-2, 5), Instant.ofEpochSecond(1_500_000_000))) {
      var metadata = new PosixMetadata(0100600, -2, 0, time);
      assertThat(PosixMetadata.parse(metadata.toFields(), false)).isEqualTo(metadata);
    }
    assertThat(new PosixMetadata(0100644, -2, null, Instant.ofEpochMilli(1500)).toFields())
        .isEqualTo(Map.of("mode", "33188", "uid", "4294967294", "mtime", "1.5"));
  }
}
