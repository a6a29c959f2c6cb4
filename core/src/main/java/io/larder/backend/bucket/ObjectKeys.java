package io.larder.backend.bucket;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.config.BucketUrl;
import io.larder.vfs.model.Name;
import java.util.Optional;

/** Keys as paths. A directory's key ends in a slash, or is empty for the top of a bucket. */
public final class ObjectKeys {
  private ObjectKeys() {}

  public static String directoryOf(String key) {
    return key.substring(0, key.lastIndexOf('/', key.length() - 2) + 1);
  }

  public static String nameOf(String key) {
    return key.substring(directoryOf(key).length(), key.length() - (key.endsWith("/") ? 1 : 0));
  }

  /** Whether a path can have this part. */
  public static boolean isShown(String name) {
    return !name.isEmpty()
        && !name.equals(".")
        && !name.equals("..")
        && name.indexOf('\0') < 0
        && name.indexOf('/') < 0
        && name.getBytes(UTF_8).length <= Name.MAX_BYTES;
  }

  /** Empty if it is not UTF-8, which every key is. */
  static Optional<String> textOf(Name name) {
    String text = name.toString();
    return Name.of(text).equals(name) && isShown(text) ? Optional.of(text) : Optional.empty();
  }

  public static boolean fits(String key) {
    return key.getBytes(UTF_8).length <= BucketUrl.MAX_KEY_BYTES;
  }
}
