package io.larder.backend.volume.format;

import com.google.gson.JsonObject;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.config.Access;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;

/** The {@code setting} key: what a volume is called, where its objects are, and what it needs. */
public final class VolumeSettings {
  /** The JuiceFS release whose format Larder follows, for a volume's range of allowed clients. */
  private static final String FORMAT_RELEASE = "1.4.2";

  public static final String AES = "aes256gcm-rsa";
  public static final String CHACHA = "chacha20-rsa";

  /** What a dump leaves of a secret. */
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

  /** The settings of a new volume, with a new identity. */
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

  /** Reads stored settings, and refuses by name a volume that needs a feature we lack. */
  public static VolumeSettings parse(String text) {
    var settings =
        new VolumeSettings(Json.read(text, JsonObject.class, "the volume's settings record"));
    try {
      // Both become parts of paths.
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

  /** A pre-release, such as 1.2.0-A, comes before its release. */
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

  /** Without them there are no directory quotas either. */
  public boolean hasDirectoryStatistics() {
    return flag("DirStats");
  }

  /** Whether an object is its block's bytes as they are. */
  public boolean storesPlainBlocks() {
    return compression().equals("none") && !isEncrypted();
  }

  /** With other limits on the whole volume; 0 is none. */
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

  /** In Mbit/s; 0 for no limit. */
  public long uploadLimit() {
    return number("UploadLimit");
  }

  /** In Mbit/s; 0 for no limit. */
  public long downloadLimit() {
    return number("DownloadLimit");
  }

  /** Why Larder may read this volume but not change it, if so. */
  public Optional<String> readOnlyBecause() {
    String lacking =
        flag("ChangeLog") ? "a change log" : flag("UserGroupQuota") ? "user and group quotas" : "";
    return lacking.isEmpty()
        ? Optional.empty()
        : Optional.of(
            "the volume '" + name() + "' keeps " + lacking + ", which Larder cannot update");
  }

  /** As after a dump and a load. */
  public boolean lacksSecretKey() {
    return text("SecretKey").equals(REMOVED);
  }

  /** As a dump shows the settings. */
  public VolumeSettings withoutSecrets() {
    JsonObject copy = json.deepCopy();
    SECRETS.stream()
        .filter(field -> !text(field).isEmpty())
        .forEach(field -> copy.addProperty(field, REMOVED));
    return new VolumeSettings(copy);
  }

  /**
   * With whichever of these are not empty. It refuses to leave an encrypted volume without its key.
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
    if (!flag("KeyEncrypted")) { // The flag covers all secrets, so they are hidden all or none.
      SECRETS.stream()
          .filter(field -> !text(field).equals(REMOVED))
          .forEach(field -> changed.setSecret(field, new Sensitive(text(field))));
    }
    if (!access.secretKey().isEmpty()) {
      changed.setSecret("SecretKey", access.secretKey());
      changed.json.remove("SessionToken");
    }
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

  /** 0 for no limit. */
  public long capacityBytes() {
    return number("Capacity");
  }

  /** 0 for no limit. */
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
