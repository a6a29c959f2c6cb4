package io.larder.cli.flags;

import io.larder.backend.bucket.Bucket;
import io.larder.backend.volume.MetaEngines;
import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.config.BucketUrl;
import io.larder.config.Options;
import io.larder.config.StoreOptions;
import io.larder.config.StoredAddress;
import io.larder.config.WorkloadIdentity;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/**
 * The flags that say how to reach a volume. A flag overrides a file in {@code --secret-dir}, which
 * overrides an environment variable.
 */
public final class AccessFlags {
  @CommandLine.Option(
      names = "--storage",
      paramLabel = "TYPE",
      description =
          "s3, gs, wasb, file, or another of JuiceFS's names for a store that speaks S3. A volume"
              + " remembers it.")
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
      names = "--session-token",
      paramLabel = "TOKEN",
      description = "The token of temporary keys. Or set SESSION_TOKEN. A volume remembers it.")
  private String sessionToken = "";

  @CommandLine.Option(
      names = "--region",
      paramLabel = "NAME",
      description = "The bucket's region. Or set AWS_REGION. A volume remembers it.")
  private String region = "";

  @CommandLine.Option(
      names = "--requester-pays",
      description = "Accept the charges of a bucket whose requester pays. A volume remembers it.")
  private boolean requesterPays;

  @CommandLine.Option(
      names = "--kms-key",
      paramLabel = "KEY",
      description =
          "The key of the cloud's KMS with which the store encrypts uploads. A volume remembers"
              + " it.")
  private String kmsKey = "";

  @CommandLine.Option(
      names = "--secret-dir",
      paramLabel = "DIR",
      description =
          "Read values from files named like the keys of a Secret: metaurl, access-key, secret-key"
              + " and so on. With metaurl there, leave out META-URL.")
  private @Nullable Path secretDirectory;

  public boolean hasSecretDirectory() {
    return secretDirectory != null;
  }

  /**
   * Returns the access to a volume, and rejects a bucket. {@code metaUrl} is empty if the command
   * line has none.
   */
  public Access resolve(String metaUrl) {
    Access access = BucketUrl.isBucketUrl(metaUrl) ? null : resolve(Map.of("metaurl", metaUrl));
    if (access == null || access.isBucket()) {
      throw LarderException.invalid(
          "this command is for volumes, and takes a META-URL, not an s3:// bucket");
    }
    return access;
  }

  /**
   * Merges the variables, the files and the flags, and validates the result.
   *
   * @param given further values from the command line, under the keys of a Secret; empty ones are
   *     ignored
   */
  Access resolve(Map<String, String> given) {
    var values = new HashMap<String, String>();
    var files = new HashMap<String, Access.SecretFile>();
    Map<String, String> environment = System.getenv();
    String passwordFile = environment.getOrDefault("META_PASSWORD_FILE", "");
    BiConsumer<String, String> override =
        (key, value) -> {
          if (!value.isEmpty()) {
            values.put(key, value);
            files.remove(key);
          }
        };
    Consumer<Access.SecretFile> overrideFrom =
        file -> {
          String value = file.read();
          override.accept(file.key(), value);
          if (!value.isEmpty()) {
            files.put(file.key(), file);
          }
        };
    if (!passwordFile.isEmpty()) {
      overrideFrom.accept(
          new Access.SecretFile(
              "meta-password", Path.of(passwordFile).toAbsolutePath().toString(), true));
    }
    override.accept("meta-password", environment.getOrDefault("META_PASSWORD", ""));
    override.accept("meta-password", environment.getOrDefault("REDIS_PASSWORD", ""));
    override.accept("sentinel-password", environment.getOrDefault("SENTINEL_PASSWORD", ""));
    override.accept("access-key", environment.getOrDefault("ACCESS_KEY", ""));
    override.accept("secret-key", environment.getOrDefault("SECRET_KEY", ""));
    override.accept(StoreOptions.SESSION_TOKEN, environment.getOrDefault("SESSION_TOKEN", ""));
    override.accept("rsa-passphrase", environment.getOrDefault("JFS_RSA_PASSPHRASE", ""));
    override.accept(StoreOptions.IDENTITY, environment.getOrDefault(WorkloadIdentity.VARIABLE, ""));
    secretFiles().forEach(overrideFrom);
    Map.of(
            "storage",
            storage,
            "bucket",
            bucket,
            "access-key",
            accessKey,
            "secret-key",
            secretKey,
            StoreOptions.SESSION_TOKEN,
            sessionToken,
            StoreOptions.REGION,
            region,
            StoreOptions.REQUESTER_PAYS,
            requesterPays ? "true" : "",
            StoreOptions.KMS_KEY,
            kmsKey)
        .forEach(override);
    given.forEach(override);
    if (values.containsKey("source")) {
      values.computeIfAbsent(
          "endpoint", _ -> Bucket.ambientEndpoint(values.getOrDefault("source", "")));
    } else if (!values.containsKey("metaurl")) {
      throw LarderException.invalid("META-URL is missing, as in redis://HOST:6379/1");
    }
    values.computeIfPresent(
        "bucket", (_, address) -> StoredAddress.at(Bucket.ambientEndpoint(address), address));
    if (values.getOrDefault("storage", "").equalsIgnoreCase("file")
        && values.getOrDefault("bucket", "").matches("\\s*https?://.*")) {
      throw LarderException.invalid("--bucket is a URL, but --storage is file");
    } else if (values.getOrDefault("storage", "").equalsIgnoreCase("file")
        || values.getOrDefault("bucket", "").strip().startsWith("/")) {
      values.put("storage", "file");
      // The directory needs a trailing slash, because JuiceFS joins the bucket and a key with
      // nothing between them.
      values.computeIfPresent(
          "bucket",
          (_, directory) -> Path.of(directory.strip()).toAbsolutePath().normalize() + "/");
    }
    // Only credentials may change while a process runs, so the files of these keys are not read
    // again.
    files.keySet().removeAll(List.of("name", "storage", "bucket", "source", "endpoint"));
    Access access = Access.of(values, false, List.copyOf(files.values()));
    // Reject a malformed URL before any work begins.
    if (access.isBucket()) {
      Bucket.check(access, Options.NONE);
    } else {
      MetaEngines.checkUrl(access);
    }
    return access;
  }

  /**
   * Requires a bucket, for the commands that have no volume yet to supply it. Returns the access in
   * the form that a volume stores.
   */
  public static Access requireBucket(Access access) {
    if (access.bucket().isEmpty()) {
      throw LarderException.invalid(
          "--bucket is missing, as in http://HOST:PORT/BUCKET or /a/directory");
    }
    return access.asStored();
  }

  private List<Access.SecretFile> secretFiles() {
    Path directory = secretDirectory;
    if (directory == null) {
      return List.of();
    } else if (!Files.isDirectory(directory)) {
      throw LarderException.invalid("secret-dir: " + directory + " is not a directory");
    }
    return Access.KEYS.stream()
        .filter(key -> Files.exists(directory.resolve(key)))
        .map(
            key ->
                new Access.SecretFile(
                    key, directory.resolve(key).toAbsolutePath().toString(), false))
        .toList();
  }

  /** The access to a volume, and a file. The file is empty for standard input or output. */
  public record WithFile(Access access, Optional<Path> file) {}

  /**
   * Resolves the arguments {@code META-URL [FILE]}. The URL may be left out if {@code --secret-dir}
   * has it.
   */
  public WithFile resolveWithFile(List<String> arguments) {
    boolean hasUrl =
        arguments.size() == 2
            || (arguments.size() == 1
                && (!hasSecretDirectory() || arguments.getFirst().contains("://")));
    return new WithFile(
        resolve(hasUrl ? arguments.getFirst() : ""),
        arguments.stream()
            .skip(hasUrl ? 1 : 0)
            .filter(name -> !name.equals("-"))
            .map(Path::of)
            .findFirst());
  }

  /**
   * Resolves the arguments {@code [META-URL] LAST}. The URL may be left out if {@code --secret-dir}
   * has it.
   */
  public Access resolveBefore(List<String> arguments, String last) {
    if (arguments.size() == 1 && !hasSecretDirectory()) {
      throw LarderException.invalid("both META-URL and " + last + " are needed");
    }
    return resolve(arguments.size() == 2 ? arguments.getFirst() : "");
  }
}
