package io.larder.base;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;

/** Reads small text files in any of the Unicode encodings that editors use. */
public final class TextFiles {
  private static final int MAX_BYTES = 256 << 20;

  private TextFiles() {}

  public static String read(Path file) {
    try (InputStream in = Files.newInputStream(file)) {
      byte[] bytes = in.readNBytes(MAX_BYTES + 1);
      if (bytes.length > MAX_BYTES) {
        throw LarderException.invalid(file + " is larger than the limit of 256 MiB");
      }
      return decode(bytes, file.toString());
    } catch (IOException e) {
      throw LarderException.system("read " + file, e);
    }
  }

  /**
   * Decodes the bytes as UTF-8, or in the encoding that their byte-order mark names. Other
   * encodings are refused.
   */
  public static String decode(byte[] bytes, String what) {
    String start = HexFormat.of().formatHex(bytes, 0, Math.min(4, bytes.length));
    Charset charset = UTF_8;
    if (start.equals("fffe0000") || start.equals("0000feff")) {
      charset = StandardCharsets.UTF_32;
    } else if (start.startsWith("fffe") || start.startsWith("feff")) {
      charset = StandardCharsets.UTF_16;
    }
    String problem = what + " is not UTF-8 and has no byte-order mark; save it as UTF-8";
    try {
      String text = charset.newDecoder().decode(ByteBuffer.wrap(bytes)).toString();
      if (text.indexOf('\0') >= 0) {
        throw LarderException.invalid(problem);
      }
      return text.startsWith("\uFEFF") ? text.substring(1) : text;
    } catch (CharacterCodingException e) {
      throw LarderException.invalid(problem);
    }
  }
}
