package io.larder.backend.volume.format;

import com.google.gson.JsonObject;
import com.google.gson.JsonPrimitive;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.config.Access;
import io.larder.config.StoreOptions;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;

/**
 * A volume's settings record, in JuiceFS's JSON form: its name, where its objects are, and which
 * features it uses. Fields that Larder does not know are preserved.
 */
public final class VolumeSettings {
  /**
   * The JuiceFS release whose format Larder follows. It is compared with a volume's range of
   * allowed client versions.
   */
  private static final String FORMAT_RELEASE = "1.4.2";

  public static final String AES = "aes256gcm-rsa";
  public static final String CHACHA = "chacha20-rsa";

  /** The text that replaces a secret in a dump. */
  private static final String REMOVED = "removed";

  private static final List<String> SECRETS = List.of("SecretKey", "SessionToken", "EncryptKey");

  private final JsonObject json;

  private VolumeSettings(JsonObject json) {
    this.json = json;
  }

  /** What {@code larder format} lets a user choose. */
  public record Choices(
      String name,
      String storage,
      String bucket,
      Sensitive accessKey,
      Sensitive secretKey,
      Sensitive sessionToken,
      String storageClass,
      int blockBytes,
      String compression,
      boolean hashPrefix,
      int trashDays,
      long capacityBytes,
      long inodes,
      int shards,
      boolean acls,
      Sensitive encryptionKey,
      String encryptionAlgorithm) {}

  /** Returns the settings of a new volume, with a new UUID. */
  public static VolumeSettings create(Choices choices) {
    if (!choices.name().matches("[a-z0-9][a-z0-9-]{1,61}[a-z0-9]")) {
      throw LarderException.invalid(
          "'"
              + choices.name()
              + "' is not a volume name: use 3 to 63 of a-z, 0-9 and -, with no - at either end");
    }
    var json = new JsonObject();
    var settings = new VolumeSettings(json);
    json.addProperty("Name", choices.name());
    json.addProperty("UUID", UUID.randomUUID().toString());
    json.addProperty("Storage", choices.storage());
    json.addProperty("Bucket", choices.bucket());
    json.addProperty("AccessKey", choices.accessKey().reveal());
    settings.setSecret("SecretKey", choices.secretKey());
    settings.setSecret("SessionToken", choices.sessionToken());
    if (!choices.storageClass().isEmpty()) {
      // JuiceFS reads the first field before 1.4, and the first of its tiers since.
      json.addProperty("StorageClass", choices.storageClass());
      var tier = new JsonObject();
      tier.addProperty("ID", 0);
      tier.addProperty("StorageClass", choices.storageClass());
      var tiers = new JsonObject();
      tiers.add("0", tier);
      json.add("Tiers", tiers);
    }
    settings.setSecret("EncryptKey", choices.encryptionKey());
    json.addProperty("Shards", choices.shards());
    json.addProperty("BlockSize", choices.blockBytes() >> 10);
    json.addProperty("Compression", choices.compression());
    json.addProperty("HashPrefix", choices.hashPrefix());
    json.addProperty("Capacity", choices.capacityBytes());
    json.addProperty("Inodes", choices.inodes());
    json.addProperty("EncryptAlgo", choices.encryptionAlgorithm());
    json.addProperty("TrashDays", choices.trashDays());
    json.addProperty("MetaVersion", 1);
    json.addProperty("MinClientVersion", choices.acls() ? "1.2.0-A" : "1.1.0-A");
    json.addProperty("DirStats", true);
    json.addProperty("EnableACL", choices.acls());
    return settings;
  }

  /**
   * Parses stored settings. If the volume needs a feature that Larder lacks, the failure names it.
   */
  public static VolumeSettings parse(String text) {
    var settings =
        new VolumeSettings(Json.read(text, JsonObject.class, "the volume's settings record"));
    try {
      // Both are used in file paths.
      if (!settings.uuid().matches("[0-9A-Za-z-]{1,64}")
          || !settings.name().matches("\\w[\\w.-]*")) {
        throw corrupt("name or UUID");
      }
      long blockKib = settings.number("BlockSize");
      if (blockKib < 64 || blockKib > 16_384 || Long.bitCount(blockKib) != 1) {
        throw corrupt("block size");
      }
      settings.checkFeatures();
    } catch (IllegalStateException | UnsupportedOperationException | NumberFormatException e) {
      throw corrupt("type in a field");
    }
    return settings;
  }

  private static LarderException corrupt(String what) {
    return new LarderException(
        Reason.CORRUPT, "the volume's settings record has an invalid " + what);
  }

  private void checkFeatures() {
    String min = text("MinClientVersion");
    String max = text("MaxClientVersion");
    refuseIf(number("MetaVersion") > 1, "metadata version " + number("MetaVersion"));
    refuseIf(
        isEncrypted() && !List.of("", AES, CHACHA).contains(encryptionAlgorithm()),
        "encryption with '" + encryptionAlgorithm() + "'");
    if (number("Shards") > 256) {
      throw corrupt("number of shards");
    }
    refuseIf(
        !List.of("none", "lz4", "zstd").contains(compression()),
        "compression '" + compression() + "'");
    refuseIf(!min.isEmpty() && compareToOurs(min) > 0, "a client of JuiceFS " + min + " or later");
    refuseIf(
        !max.isEmpty() && compareToOurs(max) < 0, "a client of JuiceFS " + max + " or earlier");
  }

  private void refuseIf(boolean lacking, String feature) {
    if (lacking) {
      throw LarderException.unsupported(
          "the volume '" + name() + "' needs " + feature + ", which Larder does not support");
    }
  }

  /**
   * Compares a version with {@link #FORMAT_RELEASE}. A pre-release, such as 1.2.0-A, comes before
   * its release.
   */
  private static int compareToOurs(String version) {
    String[] parts = version.replaceFirst("\\+.*", "").split("-", 2);
    int order = Arrays.compare(numbersOf(parts[0]), numbersOf(FORMAT_RELEASE));
    return order == 0 && parts.length == 2 ? -1 : order;
  }

  private static int[] numbersOf(String version) {
    return Arrays.copyOf(
        Arrays.stream(version.split("\\.", -1)).mapToInt(Integer::parseInt).toArray(), 3);
  }

  public String name() {
    return text("Name");
  }

  public String uuid() {
    return text("UUID");
  }

  public String storage() {
    return text("Storage");
  }

  public String bucket() {
    return text("Bucket");
  }

  public VolumeSettings withBucket(String address) {
    JsonObject copy = json.deepCopy();
    copy.addProperty("Bucket", address);
    return new VolumeSettings(copy);
  }

  /** Returns the storage class of uploads, or an empty string for the bucket's default. */
  public String storageClass() {
    return json.get("Tiers") instanceof JsonObject tiers
            && tiers.get("0") instanceof JsonObject first
            && first.get("StorageClass") instanceof JsonPrimitive name
        ? name.getAsString()
        : text("StorageClass");
  }

  public Sensitive accessKey() {
    return new Sensitive(text("AccessKey"));
  }

  public Sensitive secretKey() {
    return secret("SecretKey");
  }

  public Sensitive sessionToken() {
    return secret("SessionToken");
  }

  public int blockBytes() {
    return (int) number("BlockSize") << 10;
  }

  /** {@code none}, {@code lz4} or {@code zstd}. */
  public String compression() {
    return text("Compression").isEmpty() ? "none" : text("Compression").toLowerCase(Locale.ROOT);
  }

  public boolean hashPrefix() {
    return flag("HashPrefix");
  }

  public boolean hasAcls() {
    return flag("EnableACL");
  }

  public boolean hasTrash() {
    return trashDays() > 0;
  }

  public long trashDays() {
    return number("TrashDays");
  }

  /** Whether the volume keeps directory statistics, which directory quotas need. */
  public boolean hasDirectoryStatistics() {
    return flag("DirStats");
  }

  /** Whether blocks are stored without compression and encryption. */
  public boolean storesPlainBlocks() {
    return compression().equals("none") && !isEncrypted();
  }

  /** Returns a copy with these limits on the whole volume. A limit of 0 means none. */
  public VolumeSettings withLimits(long capacityBytes, long inodes) {
    JsonObject copy = json.deepCopy();
    copy.addProperty("Capacity", capacityBytes);
    copy.addProperty("Inodes", inodes);
    return new VolumeSettings(copy);
  }

  public int shards() {
    return (int) number("Shards");
  }

  public boolean isEncrypted() {
    return !text("EncryptKey").isEmpty();
  }

  /** A private key in PEM form; empty unless the volume {@link #isEncrypted}. */
  public Sensitive encryptionKey() {
    return secret("EncryptKey");
  }

  public String encryptionAlgorithm() {
    return text("EncryptAlgo");
  }

  /** Returns the default upload limit in Mbit/s, or 0 for none. */
  public long uploadLimit() {
    return number("UploadLimit");
  }

  /** Returns the default download limit in Mbit/s, or 0 for none. */
  public long downloadLimit() {
    return number("DownloadLimit");
  }

  /** Returns the reason if Larder can read this volume but must not change it. */
  public Optional<String> readOnlyBecause() {
    String lacking =
        flag("ChangeLog") ? "a change log" : flag("UserGroupQuota") ? "user and group quotas" : "";
    return lacking.isEmpty()
        ? Optional.empty()
        : Optional.of(
            "the volume '" + name() + "' keeps " + lacking + ", which Larder cannot update");
  }

  /** Whether these settings hold a secret key for the bucket, which no backup does. */
  public boolean storesSecretKey() {
    return !text("SecretKey").isEmpty() && !lacksSecretKey();
  }

  /** Whether a dump removed the secret key, and the load did not supply it again. */
  public boolean lacksSecretKey() {
    return text("SecretKey").equals(REMOVED);
  }

  /** Returns a copy whose secrets are replaced by a placeholder, for a dump. */
  public VolumeSettings withoutSecrets() {
    JsonObject copy = json.deepCopy();
    SECRETS.stream()
        .filter(field -> !text(field).isEmpty())
        .forEach(field -> copy.addProperty(field, REMOVED));
    return new VolumeSettings(copy);
  }

  /**
   * Returns a copy in which the non-empty values of the arguments replace the stored ones. Fails if
   * an encrypted volume would be left without its key.
   */
  public VolumeSettings with(Access access, Sensitive encryptionKey) {
    var changed = new VolumeSettings(json.deepCopy());
    Map.of(
            "Storage",
            access.storage(),
            "Bucket",
            access.bucket(),
            "AccessKey",
            access.accessKey().reveal())
        .forEach(
            (field, value) -> {
              if (!value.isEmpty()) {
                changed.json.addProperty(field, value);
              }
            });
    // One flag covers all secrets, so either all are obfuscated or none is.
    if (!flag("KeyEncrypted")) {
      SECRETS.stream()
          .filter(field -> !text(field).equals(REMOVED))
          .forEach(field -> changed.setSecret(field, new Sensitive(text(field))));
    }
    if (!access.secretKey().isEmpty()) {
      changed.setSecret("SecretKey", access.secretKey());
      changed.json.remove("SessionToken");
    }
    changed.setSecret(
        "SessionToken", new Sensitive(access.storeOptions().get(StoreOptions.SESSION_TOKEN)));
    if (isEncrypted()) {
      changed.setSecret("EncryptKey", encryptionKey);
    }
    if (changed.text("EncryptKey").equals(REMOVED)) {
      throw LarderException.invalid(
          "the volume is encrypted, and the dump lacks its key; give --encrypt-rsa-key");
    }
    return changed;
  }

  private void setSecret(String field, Sensitive secret) {
    if (!secret.isEmpty()) {
      json.addProperty(field, Obfuscation.hide(secret, uuid()));
      json.addProperty("KeyEncrypted", true);
    }
  }

  /** Returns the limit on the volume's space, or 0 for none. */
  public long capacityBytes() {
    return number("Capacity");
  }

  /** Returns the limit on the number of inodes, or 0 for none. */
  public long inodeLimit() {
    return number("Inodes");
  }

  public String toJson() {
    return Json.pretty(json);
  }

  private Sensitive secret(String field) {
    String stored = text(field);
    if (stored.equals(REMOVED)) {
      throw new LarderException(
          Reason.STORE_DENIED,
          field.equals("EncryptKey")
              ? "the volume's encryption key was removed by a dump; load it again with"
                  + " --encrypt-rsa-key"
              : "the volume's secret key was removed by a dump and load; give the access key and"
                  + " secret key");
    }
    if (stored.isEmpty() || !flag("KeyEncrypted")) {
      return new Sensitive(stored);
    }
    refuseIf(text("EncryptAlgo").equals("sm4gcm"), "SM4 for its stored keys");
    return Obfuscation.reveal(stored, uuid()).orElseThrow(() -> corrupt(field));
  }

  private String text(String field) {
    return isSet(field) ? json.get(field).getAsString() : "";
  }

  private long number(String field) {
    return isSet(field) ? json.get(field).getAsLong() : 0;
  }

  private boolean flag(String field) {
    return isSet(field) && json.get(field).getAsBoolean();
  }

  private boolean isSet(String field) {
    return json.has(field) && !json.get(field).isJsonNull();
  }
}
