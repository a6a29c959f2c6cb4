package io.larder.config;

import io.larder.base.Sensitive;
import io.larder.base.TextFiles;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Base64;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.function.Function;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;

/**
 * The addresses and credentials of a volume, or of an existing bucket. Empty fields fall back to
 * the volume's stored settings.
 *
 * @param source the {@link BucketUrl} of an existing bucket, or empty for a volume. With a bucket,
 *     {@code metaUrl} is needed only for cache groups, and may be empty
 * @param endpoint the S3 endpoint of {@code source}, or empty for AWS
 * @param tenant whether the values came from a Kubernetes namespace rather than from whoever runs
 *     the process. If so, they may use this machine's files or its ambient credentials only as far
 *     as {@code consent} allows
 */
public record Access(
    Sensitive metaUrl,
    Sensitive metaPassword,
    Sensitive sentinelPassword,
    String name,
    String storage,
    String bucket,
    Sensitive accessKey,
    Sensitive secretKey,
    Sensitive rsaPassphrase,
    String source,
    String endpoint,
    StoreOptions storeOptions,
    boolean tenant,
    List<SecretFile> files,
    Consent consent) {

  /**
   * The file from which a key's value was read. If {@code isStripped}, white space around the value
   * is removed.
   */
  public record SecretFile(String key, String path, boolean isStripped) {
    public String read() {
      String content = TextFiles.read(Path.of(path));
      return isStripped ? content.strip() : Sensitive.ofFileContent(content).reveal();
    }
  }

  /**
   * The keys that a Secret may have. They are those of JuiceFS's CSI driver, and some of Larder's
   * own.
   */
  public static final List<String> KEYS =
      Stream.concat(
              Stream.of(
                  "metaurl",
                  "meta-password",
                  "sentinel-password",
                  "name",
                  "storage",
                  "bucket",
                  "access-key",
                  "secret-key",
                  "rsa-passphrase",
                  JuiceFsSecret.VARIABLES,
                  JuiceFsSecret.FORMAT_OPTIONS,
                  "source",
                  "endpoint"),
              StoreOptions.KEYS.stream())
          .toList();

  /** The access key that asks for unsigned requests. */
  public static final String ANONYMOUS = "anonymous";

  public static Access of(Map<String, String> values, boolean tenant) {
    return of(values, tenant, List.of());
  }

  public static Access of(Map<String, String> values, boolean tenant, List<SecretFile> files) {
    return of(JuiceFsSecret.extractNested(values), tenant, files, Consent.NONE);
  }

  private static Access of(
      Map<String, String> values, boolean tenant, List<SecretFile> files, Consent consent) {
    UnaryOperator<String> text = key -> values.getOrDefault(key, "").strip();
    Function<String, Sensitive> exact = key -> new Sensitive(values.getOrDefault(key, ""));
    return new Access(
        new Sensitive(text.apply("metaurl")),
        exact.apply("meta-password"),
        exact.apply("sentinel-password"),
        text.apply("name"),
        text.apply("storage"),
        text.apply("bucket"),
        new Sensitive(text.apply("access-key")),
        exact.apply("secret-key"),
        exact.apply("rsa-passphrase"),
        text.apply("source"),
        text.apply("endpoint"),
        StoreOptions.of(values, !tenant || consent.ambientCredentials()).ofTenant(tenant),
        tenant,
        List.copyOf(files),
        consent);
  }

  /**
   * An access that has a workload identity never gets consent to ambient credentials. A server of
   * an earlier release ignores the identity, and would use those in its place.
   */
  public Access with(Consent given) {
    return of(
        reveal(),
        tenant,
        files,
        storeOptions.hasIdentity() ? new Consent(false, given.directories()) : given);
  }

  /** Returns a copy that reaches its store as this identity, by exchanging this token. */
  public Access with(WorkloadIdentity identity, Sensitive token) {
    var values = new HashMap<>(reveal());
    values.put(StoreOptions.IDENTITY, identity.encode());
    values.put(StoreOptions.IDENTITY_TOKEN, token.reveal());
    return of(values, tenant, files).with(consent);
  }

  /**
   * Returns a copy whose storage type and bucket are in the form that a volume's settings store.
   */
  public Access asStored() {
    var values = new HashMap<>(reveal());
    String kind =
        storage.isEmpty() ? StoredAddress.storageOf(bucket) : storage.toLowerCase(Locale.ROOT);
    values.put("storage", kind);
    values.put("bucket", StoredAddress.of(kind, bucket, storeOptions));
    return of(values, tenant, List.of(), consent);
  }

  public boolean isBucket() {
    return !source.isEmpty();
  }

  /**
   * Returns a copy with the current contents of its files. A Secret can also gain or lose an option
   * of its store, as it loses the session token when temporary keys give way to permanent ones.
   */
  Access reread() {
    var values = new HashMap<>(reveal());
    var current = new ArrayList<SecretFile>();
    for (SecretFile file : Stream.concat(files.stream(), filesOfUnsetOptions()).toList()) {
      if (isStoreOption(file.key()) && Files.notExists(Path.of(file.path()))) {
        values.remove(file.key());
      } else {
        values.put(file.key(), file.read());
        current.add(file);
      }
    }
    return of(values, tenant, current);
  }

  private static boolean isStoreOption(String key) {
    return StoreOptions.KEYS.contains(key) || key.equals(JuiceFsSecret.VARIABLES);
  }

  /** Returns where a Secret's directory would have the options that nothing has set so far. */
  private Stream<SecretFile> filesOfUnsetOptions() {
    var set = new HashSet<>(storeOptions.reveal().keySet());
    files.forEach(file -> set.add(file.key()));
    // Only a password's own file, which is in no such directory, is stripped.
    return files.stream()
        .filter(file -> !file.isStripped())
        .limit(1)
        .flatMap(
            known ->
                KEYS.stream()
                    .filter(key -> isStoreOption(key) && !set.contains(key))
                    .map(
                        key ->
                            new SecretFile(
                                key, Path.of(known.path()).resolveSibling(key).toString(), false)));
  }

  /**
   * Decodes the given keys of a Secret's {@code data}. Each value is treated as the content of a
   * text file, since Secrets are often created from files.
   */
  public static Map<String, String> decodeSecret(
      String secretName, Map<String, String> base64Values, List<String> keys) {
    var values = new HashMap<String, String>();
    base64Values.forEach(
        (key, value) -> {
          if (keys.contains(key)) {
            String content =
                TextFiles.decode(
                    Base64.getDecoder().decode(value),
                    "the key " + key + " of the Secret " + secretName);
            values.put(key, Sensitive.ofFileContent(content).reveal());
          }
        });
    return values;
  }

  /**
   * Returns the values in plain text. Send them only over a socket that no other process can read.
   */
  public Map<String, String> reveal() {
    var values = new HashMap<>(storeOptions.reveal());
    values.putAll(
        Map.ofEntries(
            Map.entry("metaurl", metaUrl.reveal()),
            Map.entry("meta-password", metaPassword.reveal()),
            Map.entry("sentinel-password", sentinelPassword.reveal()),
            Map.entry("name", name),
            Map.entry("storage", storage),
            Map.entry("bucket", bucket),
            Map.entry("access-key", accessKey.reveal()),
            Map.entry("secret-key", secretKey.reveal()),
            Map.entry("rsa-passphrase", rsaPassphrase.reveal()),
            Map.entry("source", source),
            Map.entry("endpoint", endpoint)));
    return Map.copyOf(values);
  }
}
