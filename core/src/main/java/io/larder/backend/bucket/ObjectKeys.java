package io.larder.backend.bucket;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.config.BucketUrl;
import io.larder.vfs.model.Name;
import java.util.Optional;

/**
 * Treats object keys as paths. A directory's key ends in a slash, except that the root of a bucket
 * has the empty key.
 */
public final class ObjectKeys {
  private ObjectKeys() {}

  public static String directoryOf(String key) {
    return key.substring(0, key.lastIndexOf('/', key.length() - 2) + 1);
  }

  public static String nameOf(String key) {
    return key.substring(directoryOf(key).length(), key.length() - (key.endsWith("/") ? 1 : 0));
  }

  /** Returns whether this part of a key can be a file name. */
  public static boolean isValidName(String name) {
    return !name.isEmpty()
        && !name.equals(".")
        && !name.equals("..")
        && name.indexOf('\0') < 0
        && name.indexOf('/') < 0
        && name.getBytes(UTF_8).length <= Name.MAX_BYTES;
  }

  /**
   * Returns the name as part of a key, or nothing if it cannot be one. Keys must be valid UTF-8.
   */
  static Optional<String> textOf(Name name) {
    String text = name.toString();
    return Name.of(text).equals(name) && isValidName(text) ? Optional.of(text) : Optional.empty();
  }

  /** Returns whether the key is within S3's limit on length. */
  public static boolean fits(String key) {
    return key.getBytes(UTF_8).length <= BucketUrl.MAX_KEY_BYTES;
  }
}
