package io.larder.cli;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.TextFiles;
import io.larder.config.Access;
import io.larder.meta.MetaUrl;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** The ways of saying how to reach a volume. A flag beats a file, which beats a variable. */
final class AccessFlags {
  @CommandLine.Option(
      names = "--storage",
      paramLabel = "TYPE",
      description = "s3, minio or file. A volume remembers it.")
  private String storage = "";

  @CommandLine.Option(
      names = "--bucket",
      paramLabel = "URL",
      description = "As in http://HOST:PORT/BUCKET, or a directory. A volume remembers it.")
  private String bucket = "";

  @CommandLine.Option(
      names = "--access-key",
      paramLabel = "KEY",
      description = "Or set ACCESS_KEY. A volume remembers it.")
  private String accessKey = "";

  @CommandLine.Option(
      names = "--secret-key",
      paramLabel = "KEY",
      description = "Or set SECRET_KEY. A volume remembers it.")
  private String secretKey = "";

  @CommandLine.Option(
      names = "--secret-dir",
      paramLabel = "DIR",
      description =
          "Read values from files named metaurl, meta-password, name, storage, bucket, access-key"
              + " and secret-key. With metaurl there, leave out META-URL.")
  private @Nullable Path secretDirectory;

  boolean hasSecretDirectory() {
    return secretDirectory != null;
  }

  /** {@code metaUrl} is empty if the command line has none. */
  Access resolve(String metaUrl) {
    var values = new HashMap<String, String>();
    Map<String, String> environment = System.getenv();
    String passwordFile = environment.getOrDefault("META_PASSWORD_FILE", "");
    if (!passwordFile.isEmpty()) {
      values.put("meta-password", TextFiles.read(Path.of(passwordFile)).strip());
    }
    BiConsumer<String, String> override =
        (key, value) -> {
          if (!value.isEmpty()) {
            values.put(key, value);
          }
        };
    override.accept("meta-password", environment.getOrDefault("META_PASSWORD", ""));
    override.accept("meta-password", environment.getOrDefault("REDIS_PASSWORD", ""));
    override.accept("access-key", environment.getOrDefault("ACCESS_KEY", ""));
    override.accept("secret-key", environment.getOrDefault("SECRET_KEY", ""));
    readSecretDirectory().forEach(override);
    Map.of(
            "metaurl",
            metaUrl,
            "storage",
            storage,
            "bucket",
            bucket,
            "access-key",
            accessKey,
            "secret-key",
            secretKey)
        .forEach(override);
    if (!values.containsKey("metaurl")) {
      throw LarderException.invalid("META-URL is missing, as in redis://HOST:6379/1");
    }
    if (values.getOrDefault("storage", "").equalsIgnoreCase("file")) {
      // JuiceFS joins the bucket and a key with nothing between them.
      values.computeIfPresent(
          "bucket",
          (_, directory) -> Path.of(directory.strip()).toAbsolutePath().normalize() + "/");
    }
    Access access = Access.of(values, false);
    var _ = MetaUrl.parse(access.metaUrl(), access.metaPassword()); // Before any work is begun.
    return access;
  }

  private Map<String, String> readSecretDirectory() {
    Path directory = secretDirectory;
    if (directory == null) {
      return Map.of();
    } else if (!Files.isDirectory(directory)) {
      throw LarderException.invalid("secret-dir: " + directory + " is not a directory");
    }
    return Access.KEYS.stream()
        .filter(key -> Files.exists(directory.resolve(key)))
        .collect(
            Collectors.toMap(
                key -> key,
                key -> Sensitive.ofFileContent(TextFiles.read(directory.resolve(key))).reveal()));
  }

  /** Takes {@code [META-URL] LAST}, where the first may be left to {@code --secret-dir}. */
  Access resolveBefore(List<String> arguments, String last) {
    if (arguments.size() == 1 && !hasSecretDirectory()) {
      throw LarderException.invalid("both META-URL and " + last + " are needed");
    }
    return resolve(arguments.size() == 2 ? arguments.getFirst() : "");
  }
}
